package lab

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/wait"
	"github.com/potluck-cache/potluck/internal/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/youtube/ump"
)

// POToken is the secret that a Player proves itself with.
const POToken = "lab-po-token-secret"

var withoutCounter = regexp.MustCompile(`&rn=\d+`)

// Player plays a mock video over SABR as fast as it arrives, and checks every byte against the source.
type Player struct {
	// URL is where it asks, and Nonce names the playback.
	URL, Nonce string
	// Height is the quality that the viewer picked, or 0 for automatic.
	Height int64
	// Playhead is in milliseconds. Each answer moves it to the end of the buffer.
	Playhead int64
	// Extra fields are added to each request.
	Extra sabr.Message
	// Drops, if set, says which answers the player throws away.
	Drops func(Exchange) bool

	viewer   *Viewer
	video    Video
	requests int
	known    map[int64]sabr.Message    // format metadata, by itag
	held     map[[2]int64]sabr.Message // headers, by itag and sequence
	cookie   string
	contexts []sabr.Field
	backoff  time.Duration
}

// Exchange is one answer, as the player got it.
type Exchange struct {
	*http.Response
	Bytes []byte
	// Backoff is how long it told the player to wait.
	Backoff  time.Duration
	Segments int
}

// FromCache reports whether Potluck made the answer.
func (e Exchange) FromCache() bool {
	status := e.Header.Get("Cache-Status")
	return status == "potluck; hit" || status == "potluck; fwd=miss; detail=peer"
}

// Open gets a player answer and returns a Player at the start of the video, with its best quality picked.
func (v *Viewer) Open(ctx context.Context, video Video) (*Player, error) {
	answer, err := v.Ask(ctx, video.ID)
	p := &Player{Nonce: rand.Text(), Height: 4320, viewer: v, video: video, known: map[int64]sabr.Message{}}
	p.URL = answer.StreamingData.SABRURL + "&cpn=" + p.Nonce
	p.SeekTo(0)
	return p, err
}

// SeekTo moves the playhead and empties the buffer.
func (p *Player) SeekTo(millis int64) { p.Playhead, p.held = millis, map[[2]int64]sabr.Message{} }

// PlayToEnd asks until the last segment of each track has come.
func (p *Player) PlayToEnd(ctx context.Context) error {
	for idle := 0; !p.Ended(); {
		before := p.Playhead
		if _, err := p.Step(ctx); err != nil {
			return err
		}
		if idle++; p.Playhead > before {
			idle = 0
		} else if idle > 8 {
			return fmt.Errorf("the playback is stuck at %d ms", p.Playhead)
		}
	}
	return nil
}

// Ended reports whether the player has the last segment of both tracks.
func (p *Player) Ended() bool {
	ended := 0
	for itag, metadata := range p.known {
		if p.held[[2]int64{itag, metadata.Int(4)}] != nil {
			ended++
		}
	}
	return ended >= 2
}

// Step waits out any backoff, and makes one request.
func (p *Player) Step(ctx context.Context) (Exchange, error) {
	wait.For(ctx, p.backoff)
	return p.StepNow(ctx)
}

// StepNow makes one request, whatever the player was told.
func (p *Player) StepNow(ctx context.Context) (e Exchange, err error) {
	p.requests++
	if e.Response, err = p.viewer.Do(ctx, http.MethodPost, fmt.Sprintf("%s&rn=%d", p.URL, p.requests), bytes.NewReader(p.request()), "Origin", "https://www.youtube.com"); err != nil {
		return e, err
	}
	defer e.Body.Close()
	switch e.Bytes, err = io.ReadAll(e.Body); {
	case err != nil:
		return e, err
	case e.StatusCode != http.StatusOK || e.Header.Get("Content-Type") != ump.ContentType || e.Header.Get("Access-Control-Allow-Origin") != "https://www.youtube.com":
		return e, fmt.Errorf("the answer was %s with the headers %v", e.Status, e.Header)
	case p.Drops != nil && p.Drops(e):
		return e, nil
	}
	before := len(p.held)
	err = p.read(e.Bytes)
	e.Backoff, e.Segments = p.backoff, len(p.held)-before
	p.advance()
	return e, err
}

func (p *Player) request() []byte {
	m := sabr.Message{
		sabr.Nested(1, sabr.Int(21, p.Height), sabr.Int(28, p.Playhead)), sabr.Bytes(5, "lab-config-secret"),
		sabr.Nested(19, append(sabr.Message{sabr.Bytes(2, POToken), sabr.Bytes(3, p.cookie)}, p.contexts...)...),
	}
	for _, metadata := range p.known {
		m = append(m, sabr.Bytes(2, metadata.Text(2)))
	}
	for _, h := range p.held {
		if h.Int(11)+h.Int(12) > p.Playhead-readahead {
			m = append(m, sabr.Nested(3, sabr.Bytes(1, h.Text(13)), sabr.Int(2, h.Int(11)), sabr.Int(3, h.Int(12)), sabr.Int(4, h.Int(9)), sabr.Int(5, h.Int(9))))
		}
	}
	return append(m, p.Extra...).Encode()
}

func (p *Player) read(body []byte) error {
	headers, media := map[byte]sabr.Message{}, map[byte][]byte{}
	p.backoff = 0
	splitter := ump.Splitter{OnPart: func(kind ump.Type, payload []byte) error {
		switch kind {
		case ump.Media:
			media[payload[0]] = append(media[payload[0]], payload[1:]...)
			return nil
		case ump.MediaEnd:
			return p.take(headers[payload[0]], media[payload[0]])
		}
		m, _ := sabr.Parse(slices.Clone(payload))
		if kind == ump.MediaHeader {
			headers[byte(m.Int(1))] = m
		}
		return p.obey(kind, m)
	}}
	if _, err := splitter.Write(body); err != nil || splitter.Whole() {
		return err
	}
	return errors.New("the answer ends inside a part")
}

func (p *Player) obey(kind ump.Type, m sabr.Message) error {
	switch kind {
	case ump.FormatMetadata:
		format, _ := m.Child(2)
		p.known[format.Int(1)] = m
	case ump.NextRequest:
		p.cookie, p.backoff = m.Text(7), time.Duration(m.Int(4))*time.Millisecond
	case ump.ContextUpdate:
		p.contexts = []sabr.Field{sabr.Nested(5, sabr.Int(1, m.Int(1)), sabr.Bytes(2, m.Text(3)))}
	case ump.Redirect:
		p.URL = withoutCounter.ReplaceAllString(m.Text(1), "")
	case ump.Error:
		return errors.New(m.Text(1))
	case ump.ProtectionStatus:
		if m.Int(1) == 3 {
			return errors.New("YouTube has refused this player")
		}
	}
	return nil
}

func (p *Player) track(itag int64) Track {
	return p.video.Tracks[slices.IndexFunc(p.video.Tracks, func(t Track) bool { return int64(t.Itag) == itag })]
}

func (p *Player) take(header sabr.Message, data []byte) error {
	itag := header.Int(3)
	if p.known[itag] == nil {
		return errors.New("media came with no header, or in a format that was never announced")
	}
	if err := Compare(bytes.NewReader(data), io.NewSectionReader(p.track(itag).Content, header.Int(6), header.Int(14))); err != nil {
		return fmt.Errorf("segment %d of format %d: %w", header.Int(9), itag, err)
	}
	if header.Int(8) == 0 {
		p.held[[2]int64{itag, header.Int(9)}] = header
	}
	return nil
}

// advance plays as far as both tracks reach without a gap.
func (p *Player) advance() {
	const slack = 50
	reach := map[bool]int64{false: p.Playhead, true: p.Playhead}
	for _, h := range slices.SortedFunc(maps.Values(p.held), func(a, b sabr.Message) int { return int(a.Int(11) - b.Int(11)) }) {
		if audio := p.track(h.Int(3)).Height == 0; h.Int(11) <= reach[audio]+slack {
			reach[audio] = max(reach[audio], h.Int(11)+h.Int(12))
		}
	}
	p.Playhead = min(reach[false], reach[true])
}
