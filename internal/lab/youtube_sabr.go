package lab

import (
	"cmp"
	"io"
	"net/http"
	"slices"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/potluck-cache/potluck/internal/mediaindex"
	"github.com/potluck-cache/potluck/internal/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/youtube/ump"
)

const (
	// readahead, in milliseconds, is the target that YouTube starts a playback with.
	readahead   = 15_000
	idleBackoff = 2 * time.Second
	// AdContext is the secret that a hold gives the player to send back.
	AdContext = "lab-ad-context-secret"
)

// Script is how the mock treats each SABR playback of a video.
type Script struct {
	// Hold starts the playback with an ad: no media until it has run out.
	Hold time.Duration
	// Pending is how many answers with media carry status 2.
	Pending int
	// Redirect sends the player to another host after its first answer with media.
	Redirect bool
	// Climb starts automatic quality at the lowest format.
	Climb bool
	// Tamper, if set, changes the parts of each answer with media.
	Tamper func(parts [][]byte) [][]byte
}

// sabrRequest is read by field number, apart from the cache's own reader, so that a mistake there shows.
type sabrRequest struct {
	sabr.Message
	state, context sabr.Message
}

func (y *YouTube) serveSABR(w http.ResponseWriter, r *http.Request, p *playback) {
	body, _ := io.ReadAll(r.Body)
	m, err := sabr.Parse(body)
	if err != nil {
		y.writeUMP(w, [][]byte{messagePart(ump.Error, sabr.Bytes(1, "sabr.malformed_config"))})
		return
	}
	request := sabrRequest{Message: m}
	request.state, _ = m.Child(1)
	request.context, _ = m.Child(19)

	y.mu.Lock()
	parts, earlier := p.interruption(r, request), p.answers
	y.mu.Unlock()
	if parts == nil {
		var hasMedia bool
		if parts, hasMedia = y.answerSABR(p, earlier, request); hasMedia {
			y.mu.Lock()
			p.answers++
			y.mu.Unlock()
		}
	}
	y.writeUMP(w, parts)
}

// interruption returns an answer with no media, if one is called for.
func (p *playback) interruption(r *http.Request, request sabrRequest) [][]byte {
	script := p.video.Script
	if p.holdEnds.IsZero() {
		p.holdEnds = time.Now().Add(script.Hold)
	}
	cookie, _ := request.context.Child(3)
	switch left := time.Until(p.holdEnds); {
	case p.revoked:
		return [][]byte{statusPart(3)}
	case cookie.Has(2) && cookie.Int(2) != p.serial:
		return [][]byte{messagePart(ump.Error, sabr.Bytes(1, "sabr.foreign_cookie"))}
	case left > 0:
		const scopeAds, snackbar = 4, 67
		return [][]byte{
			messagePart(ump.ContextUpdate, sabr.Int(1, 5), sabr.Int(2, scopeAds), sabr.Bytes(3, AdContext), sabr.Int(4, 1), sabr.Int(5, 1)),
			messagePart(snackbar, sabr.Int(1, 1)), p.policy(left + time.Millisecond),
		}
	case script.Redirect && p.answers > 0 && r.Host == MediaHost:
		return [][]byte{messagePart(ump.Redirect, sabr.Bytes(1, "https://"+otherMediaHost+r.URL.RequestURI()+"&redirect_counter=1"))}
	}
	return nil
}

func (p *playback) policy(backoff time.Duration) []byte {
	fields := sabr.Message{sabr.Int(1, readahead), sabr.Int(2, readahead), sabr.Int(3, 60_000), sabr.Nested(7, sabr.Int(2, p.serial)), sabr.Bytes(8, p.video.ID)}
	if backoff > 0 {
		fields = fields.With(sabr.Int(4, backoff.Milliseconds()))
	}
	return messagePart(ump.NextRequest, fields...)
}

// dueSegment is one that an answer will carry. Times are in milliseconds.
type dueSegment struct {
	track      Track
	header     sabr.Message
	start, end int64
}

func (y *YouTube) answerSABR(p *playback, earlier int, request sabrRequest) (parts [][]byte, hasMedia bool) {
	script, status := p.video.Script, int64(1)
	if earlier < script.Pending {
		status = 2
	}
	parts = [][]byte{
		statusPart(status), messagePart(ump.StartPolicy, sabr.Nested(1, sabr.Int(2, 1600))),
		messagePart(ump.RequestID, sabr.Bytes(1, "lab-request-secret")), messagePart(ump.CancelPolicy, sabr.Int(1, 1)),
	}
	var media [][]byte
	var due []dueSegment
	id, horizon := byte(0), request.state.Int(28)+readahead
	for _, track := range request.choose(p.video.Tracks, script.Climb && earlier == 0) {
		index, err := track.index()
		if err != nil {
			return [][]byte{messagePart(ump.Error, sabr.Bytes(1, "sabr.no_index"))}, false
		}
		if !request.lists(2, track) {
			init := track.header(p.video.ID, 0, index.Segments[0].Offset).With(sabr.Int(8, 1))
			media, id = slices.Concat(media, [][]byte{track.metadata(p.video.ID, index)}, y.mediaParts(id, track, init)), id+1
		}
		due = append(due, request.due(p.video, track, index, horizon)...)
		if len(due) > 0 { // audio, which comes second, keeps level with video
			if horizon = max(horizon, due[len(due)-1].end); due[len(due)-1].header.Int(9) == int64(len(index.Segments)) {
				horizon += readahead
			}
		}
	}
	if len(due) == 0 && len(media) == 0 {
		return append(parts, p.policy(idleBackoff)), false
	}
	slices.SortStableFunc(due, func(a, b dueSegment) int { return cmp.Compare(a.start, b.start) })
	for pair := range slices.Chunk(due, 2) {
		first, second := y.mediaParts(id, pair[0].track, pair[0].header), [][]byte(nil)
		if len(pair) == 2 {
			second = y.mediaParts(id+1, pair[1].track, pair[1].header)
		}
		if id += 2; second != nil && pair[0].track.Itag != pair[1].track.Itag {
			first, second = slices.Insert(first, len(first)-1, second[:2]...), second[2:] // the two tracks interleave
		}
		media = slices.Concat(media, first, second)
	}
	if parts = slices.Concat(parts, [][]byte{p.policy(0)}, media); script.Tamper != nil {
		parts = script.Tamper(parts)
	}
	return parts, true
}

func (r sabrRequest) lists(field protowire.Number, track Track) bool {
	formats, _ := r.Children(field)
	return slices.ContainsFunc(formats, func(f sabr.Message) bool { return f.Int(1) == int64(track.Itag) })
}

// choose returns the video track and then the audio track, of those enabled.
func (r sabrRequest) choose(tracks []Track, startLow bool) (chosen []Track) {
	var videos, audios []Track
	for _, track := range tracks {
		switch {
		case track.Height > 0 && r.state.Int(40) != 1 && (!r.Has(17) || r.lists(17, track)):
			videos = append(videos, track)
		case track.Height == 0 && r.state.Int(40) != 2 && (!r.Has(16) || r.lists(16, track)):
			audios = append(audios, track)
		}
	}
	slices.SortFunc(videos, func(a, b Track) int { return cmp.Compare(b.Height, a.Height) })
	picked := r.state.Int(21)
	for len(videos) > 1 && (picked > 0 && int64(videos[0].Height) > picked || picked == 0 && startLow) {
		videos = videos[1:]
	}
	return slices.Concat(videos[:min(1, len(videos))], audios[:min(1, len(audios))])
}

// due returns the segments from the playhead to the horizon whose middle no buffered range of the same kind covers.
func (r sabrRequest) due(video *Video, track Track, index *mediaindex.Index, horizon int64) (due []dueSegment) {
	ranges, _ := r.Children(3)
	for i, s := range index.Segments {
		start, duration := index.Millis(s.Start), index.Millis(s.Duration)
		buffered := slices.ContainsFunc(ranges, func(b sabr.Message) bool {
			format, _ := b.Child(1)
			sameKind := func(t Track) bool { return int64(t.Itag) == format.Int(1) && (t.Height > 0) == (track.Height > 0) }
			return slices.ContainsFunc(video.Tracks, sameKind) && b.Int(2) <= start+duration/2 && start+duration/2 < b.Int(2)+b.Int(3)
		})
		if !buffered && start+duration > r.state.Int(28)+min(50, duration/2) && start < horizon {
			due = append(due, dueSegment{track: track, start: start, end: start + duration, header: track.header(video.ID, s.Offset, s.Size).With(
				sabr.Int(9, int64(i+1)), sabr.Int(10, s.Size*1000/duration), sabr.Int(11, start), sabr.Int(12, duration),
				sabr.Nested(15, sabr.Int(1, s.Start), sabr.Int(2, s.Duration), sabr.Int(3, index.Timescale)))})
		}
	}
	return due
}

func (t Track) index() (*mediaindex.Index, error) {
	head := make([]byte, min(t.Content.Size(), 64<<10))
	t.Content.ReadAt(head, 0)
	return mediaindex.Read(head, t.Content.Size())
}

func (t Track) metadata(videoID string, index *mediaindex.Index) []byte {
	first, last := index.Segments[0], index.Segments[len(index.Segments)-1]
	return messagePart(ump.FormatMetadata,
		sabr.Bytes(1, videoID), sabr.Nested(2, t.formatID()...), sabr.Int(3, index.Millis(last.Start+last.Duration)), sabr.Int(4, int64(len(index.Segments))),
		sabr.Bytes(5, t.MIME), sabr.Int(9, last.Start+last.Duration-first.Start), sabr.Int(10, index.Timescale))
}
