package lab

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"net/http"
	"regexp"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/demo/ytwire"
)

const (
	// POToken is the secret that a Player proves itself with.
	POToken = "lab-po-token-secret"
	// PlayerVersion is what a Player calls itself.
	PlayerVersion = "2.20260101.00.00"

	// The web player asks again within reactionTime of a response, needs appendTime to take in one that
	// came all at once, and fails at maxRequests in requestWindow.
	reactionTime  = 20 * time.Millisecond
	appendTime    = 100 * time.Millisecond
	maxRequests   = 20
	requestWindow = 10 * time.Second
)

// ErrFrozen means that the player missed a field that it needs. Like the web player, it then never asks again.
var ErrFrozen = errors.New("the player has frozen")

var withoutCounter = regexp.MustCompile(`&rn=\d+`)

// Player plays a mock video over SABR, as strictly as YouTube's web player does, and checks every byte against
// the source. It skips the time in which it would only be playing, so a long video takes moments.
type Player struct {
	// URL is where it asks, and Nonce names the playback.
	URL, Nonce string
	// Height is the quality that the viewer picked, or 0 for automatic.
	Height int64
	// Window is the height of the picture on the screen, and Visibility is as the protocol has it.
	Window, Visibility int64
	// Playhead is in milliseconds.
	Playhead int64
	// Extra fields are added to each request.
	Extra ytwire.Message
	// Drops, if set, says which responses the player throws away, and Aborts which it hangs up on unread.
	Drops, Aborts func(StepResult) bool

	viewer   *Viewer
	video    Video
	requests int
	frozen   error

	skipped  time.Duration
	soughtAt time.Time
	askedAt  []time.Time

	known map[int64]ytwire.Message      // format metadata, by itag
	held  map[segmentKey]ytwire.Message // headers
	// appending is what the player holds and does not list until appendedAt.
	appending  []segmentKey
	appendedAt time.Time

	policy   ytwire.Message
	contexts []ytwire.Field
	backoff  time.Duration
	// told to wait, and given nothing to play meanwhile: the server's clock must see the backoff pass.
	waiting bool
}

type segmentKey struct{ itag, sequence int64 }

// StepResult is one response, as the player got it.
type StepResult struct {
	*http.Response
	Bytes []byte
	// Backoff is how long it told the player to wait.
	Backoff  time.Duration
	Segments int
}

// FromCache reports whether Potluck made the response.
func (e StepResult) FromCache() bool {
	status := e.Header.Get("Cache-Status")
	return status == "potluck; hit" || status == "potluck; fwd=miss; detail=peer"
}

// Open gets a player response and returns a Player for it.
func (v *Viewer) Open(ctx context.Context, video Video) (*Player, error) {
	response, err := v.Ask(ctx, video.ID)
	return v.Start(video, response), err
}

// Start returns a Player at the start of the video, with its best quality picked.
func (v *Viewer) Start(video Video, response PlayerAnswer) *Player {
	p := &Player{
		Nonce: rand.Text(), Height: 4320, viewer: v, video: video,
		known: map[int64]ytwire.Message{}, held: map[segmentKey]ytwire.Message{},
	}
	p.URL = response.StreamingData.SABRURL + "&cpn=" + p.Nonce + "&cver=" + PlayerVersion
	p.SeekTo(0)
	return p
}

func (p *Player) now() time.Time { return time.Now().Add(p.skipped) }

// SeekTo moves the playhead. The buffer stays, and any backoff is forgotten.
func (p *Player) SeekTo(millis int64) {
	p.Playhead, p.soughtAt, p.backoff, p.waiting = millis, p.now(), 0, false
}

// PlayToEnd asks until it has the rest of both tracks.
func (p *Player) PlayToEnd(ctx context.Context) error {
	for idle := 0; !p.Ended(); {
		step, err := p.Step(ctx)
		if err != nil {
			return err
		}
		idle++
		if step.Segments > 0 {
			idle = 0
		} else if idle > 8 {
			return fmt.Errorf("the playback is stuck at %d ms", p.Playhead)
		}
	}
	return nil
}

// Ended reports whether the player has the rest of both tracks.
func (p *Player) Ended() bool { return p.BufferEnd() == math.MaxInt64 }

// BufferEnd returns how far both tracks reach without a gap, in milliseconds. A track that is whole reaches for ever.
func (p *Player) BufferEnd() int64 {
	const slack = 50
	reach := map[bool]int64{false: p.Playhead, true: p.Playhead}
	for _, h := range slices.SortedFunc(maps.Values(p.held), func(a, b ytwire.Message) int { return cmp.Compare(a.Int(11), b.Int(11)) }) {
		audio := p.track(h.Int(3)).Height == 0
		switch {
		case h.Int(11)-slack > reach[audio]:
			continue // it lies beyond a gap
		case h.Int(9) == p.known[h.Int(3)].Int(4):
			reach[audio] = math.MaxInt64
		default:
			reach[audio] = max(reach[audio], h.Int(11)+h.Int(12))
		}
	}
	return min(reach[false], reach[true])
}

// Step plays until the backoff has run out and the buffer is under its target, and makes one request.
func (p *Player) Step(ctx context.Context) (StepResult, error) {
	if p.waiting {
		wait.For(ctx, p.backoff)
	}
	pause := max(reactionTime, p.backoff)
	if !p.Ended() {
		surplus := p.BufferEnd() - p.Playhead - min(p.policy.Int(1), p.policy.Int(2))
		pause = max(pause, time.Duration(surplus+1)*time.Millisecond)
	}
	p.skipped += pause
	p.Playhead = min(p.Playhead+pause.Milliseconds(), p.BufferEnd())

	p.askedAt = slices.DeleteFunc(append(p.askedAt, p.now()), func(at time.Time) bool { return p.now().Sub(at) >= requestWindow })
	if len(p.askedAt) > maxRequests {
		return StepResult{}, fmt.Errorf("the player has made %d requests in %s", maxRequests, requestWindow)
	}
	return p.StepNow(ctx)
}

// StepNow makes one request, whatever the player was told.
func (p *Player) StepNow(ctx context.Context) (e StepResult, err error) {
	if p.frozen != nil {
		return e, p.frozen
	}
	p.requests++
	url := fmt.Sprintf("%s&rn=%d", p.URL, p.requests)
	if e.Response, err = p.viewer.Do(ctx, http.MethodPost, url, bytes.NewReader(p.request()), "Origin", pageOrigin); err != nil {
		return e, err
	}
	defer e.Body.Close()
	if p.Aborts != nil && p.Aborts(e) {
		return e, context.Canceled
	}
	e.Bytes, err = io.ReadAll(e.Body)
	switch {
	case err != nil:
		return e, err
	case e.StatusCode != http.StatusOK,
		e.Header.Get("Content-Type") != ytwire.ContentType,
		e.Header.Get("Access-Control-Allow-Origin") != pageOrigin:
		return e, fmt.Errorf("the answer was %s with the headers %v", e.Status, e.Header)
	case p.Drops != nil && p.Drops(e):
		return e, nil
	}
	p.appending, p.backoff, p.appendedAt = nil, 0, p.now()
	err = p.read(e.Bytes)
	if errors.Is(err, ErrFrozen) {
		p.frozen = err
	}
	if e.FromCache() { // YouTube's own come slowly enough to be appended on the way
		p.appendedAt = p.now().Add(appendTime)
	}
	e.Backoff, e.Segments, p.waiting = p.backoff, len(p.appending), len(p.appending) == 0
	return e, err
}

func (p *Player) request() []byte {
	sinceSeek := max(1, p.now().Sub(p.soughtAt).Milliseconds())
	m := ytwire.Message{ytwire.Nested(1,
		ytwire.Int(19, p.Window), ytwire.Int(21, p.Height), ytwire.Int(28, p.Playhead), ytwire.Int(29, sinceSeek), ytwire.Int(34, p.Visibility))}
	for _, metadata := range p.known {
		m = append(m, ytwire.Text(2, metadata.Text(2)))
	}
	for key, h := range p.held {
		listed := !p.now().Before(p.appendedAt) || !slices.Contains(p.appending, key)
		if listed && h.Int(11)+h.Int(12) > p.Playhead-leastReadahead {
			m = append(m, ytwire.Nested(3,
				ytwire.Text(1, h.Text(13)), ytwire.Int(2, h.Int(11)), ytwire.Int(3, h.Int(12)),
				ytwire.Int(4, key.sequence), ytwire.Int(5, key.sequence)))
		}
	}
	context := append(ytwire.Message{ytwire.Text(2, POToken), ytwire.Text(3, p.policy.Text(7))}, p.contexts...)
	return slices.Concat(m, ytwire.Message{ytwire.Text(5, "lab-config-secret"), ytwire.Nested(19, context...)}, p.Extra).Encode()
}

func (p *Player) read(body []byte) error {
	headers, media := map[byte]ytwire.Message{}, map[byte][]byte{}
	parts, cut := ytwire.Split(body)
	for _, part := range parts {
		var err error
		switch m := ytwire.ParseInOnePass(part.Payload); part.Type {
		case ytwire.MediaHeader:
			if !m.Has(1, 3, 4, 6, 14) || m.Int(1) > 127 || m.Int(8) == 0 && !m.Has(9, 11, 12, 15) {
				return fmt.Errorf("%w: it missed a field of a media header", ErrFrozen)
			}
			headers[byte(m.Int(1))] = m
		case ytwire.Media:
			media[part.Payload[0]] = append(media[part.Payload[0]], part.Payload[1:]...)
		case ytwire.MediaEnd:
			err = p.appendSegment(headers[part.Payload[0]], media[part.Payload[0]])
		default:
			err = p.applyPart(part.Type, m)
		}
		if err != nil {
			return err
		}
	}
	return cut
}

func (p *Player) applyPart(kind int, m ytwire.Message) error {
	switch kind {
	case ytwire.FormatMetadata:
		p.known[m.Child(2).Int(1)] = m
	case ytwire.NextRequest:
		p.policy = m
		p.backoff = time.Duration(m.Int(4)) * time.Millisecond
	case ytwire.ContextUpdate:
		p.contexts = []ytwire.Field{ytwire.Nested(5, ytwire.Int(1, m.Int(1)), ytwire.Text(2, m.Text(3)))}
	case ytwire.Redirect:
		p.URL = withoutCounter.ReplaceAllString(m.Text(1), "")
	case ytwire.Error:
		return errors.New(m.Text(1))
	case ytwire.ProtectionStatus:
		if m.Int(1) == 3 {
			return errors.New("YouTube has refused this player")
		}
	}
	return nil
}

func (p *Player) track(itag int64) Track {
	return p.video.Tracks[slices.IndexFunc(p.video.Tracks, func(t Track) bool { return int64(t.Itag) == itag })]
}

func (p *Player) appendSegment(header ytwire.Message, data []byte) error {
	key := segmentKey{header.Int(3), header.Int(9)}
	if p.known[key.itag] == nil {
		return errors.New("media came with no header, or in a format that was never announced")
	}
	if err := Compare(bytes.NewReader(data), io.NewSectionReader(p.track(key.itag).Content, header.Int(6), header.Int(14))); err != nil {
		return fmt.Errorf("segment %d of format %d: %w", key.sequence, key.itag, err)
	}
	if header.Int(8) == 0 && p.held[key] == nil {
		p.held[key] = header
		p.appending = append(p.appending, key)
	}
	return nil
}
