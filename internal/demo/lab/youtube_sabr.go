package lab

import (
	"cmp"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/demo/ytwire"
)

const (
	// The readahead target, in milliseconds, grows between these by the time since a seek.
	leastReadahead, mostReadahead = 15_000, 120_000
	idleBackoff                   = 2 * time.Second
	// AdContext is the secret that a hold gives the player to send back.
	AdContext = "lab-ad-context-secret"
)

// Script is how the mock treats each playback of a video.
type Script struct {
	// Ads gives the player response the flags of a page with ordinary ads.
	Ads bool
	// Page, if set, makes the watch page around a player response.
	Page func(response []byte) []byte
	// Tail, if set, holds back the end of a watch page or a get_watch response until it is closed.
	Tail <-chan struct{}
	// Hold starts the playback with an ad: no media until it has run out.
	Hold time.Duration
	// Pending is how many responses with media carry status 2.
	Pending int
	// Redirect sends the player to another host after its first response with media.
	Redirect bool
	// Climb starts automatic quality at the lowest format.
	Climb bool
	// Tamper, if set, changes the parts of each response with media.
	Tamper func(parts [][]byte) [][]byte
}

// sabrRequest is a VideoPlaybackAbrRequest, which is read by field number.
type sabrRequest struct {
	ytwire.Message
	state, context ytwire.Message
}

func (y *YouTube) serveSABR(w http.ResponseWriter, r *http.Request, p *playback) {
	body, _ := io.ReadAll(r.Body)
	m, err := ytwire.Parse(body)
	if err != nil {
		y.writeUMP(w, [][]byte{ytwire.MessagePart(ytwire.Error, ytwire.Text(1, "sabr.malformed_config"))})
		return
	}
	request := sabrRequest{m, m.Child(1), m.Child(19)}

	y.mu.Lock()
	parts, earlier := p.interruption(r, request), p.mediaResponses
	y.mu.Unlock()
	if parts == nil {
		var hasMedia bool
		parts, hasMedia = y.sabrResponse(p, earlier, request)
		if hasMedia {
			y.mu.Lock()
			p.mediaResponses++
			y.mu.Unlock()
		}
	}
	y.writeUMP(w, parts)
}

// interruption returns a response with no media, if one is called for.
func (p *playback) interruption(r *http.Request, request sabrRequest) [][]byte {
	script := p.video.Script
	if p.holdEnds.IsZero() {
		p.holdEnds = time.Now().Add(script.Hold)
	}
	cookie := request.context.Child(3)
	switch left := time.Until(p.holdEnds); {
	case p.revoked:
		return [][]byte{statusPart(3)}
	case cookie.Has(2) && cookie.Int(2) != p.serial:
		return [][]byte{ytwire.MessagePart(ytwire.Error, ytwire.Text(1, "sabr.foreign_cookie"))}
	case left > 0:
		const scopeAds = 4
		return [][]byte{
			ytwire.MessagePart(ytwire.ContextUpdate,
				ytwire.Int(1, 5), ytwire.Int(2, scopeAds), ytwire.Text(3, AdContext), ytwire.Int(4, 1), ytwire.Int(5, 1)),
			ytwire.MessagePart(ytwire.Snackbar, ytwire.Int(1, 1)), p.policy(request, left+time.Millisecond),
		}
	case script.Redirect && p.mediaResponses > 0 && r.Host == MediaHost:
		return [][]byte{ytwire.MessagePart(ytwire.Redirect, ytwire.Text(1, "https://"+otherMediaHost+r.URL.RequestURI()+"&redirect_counter=1"))}
	}
	return nil
}

func (r sabrRequest) readahead() int64 { return min(leastReadahead+r.state.Int(29), mostReadahead) }

func (p *playback) policy(r sabrRequest, backoff time.Duration) []byte {
	fields := ytwire.Message{
		ytwire.Int(1, r.readahead()), ytwire.Int(2, r.readahead()), ytwire.Int(3, 60_000),
		ytwire.Nested(7, ytwire.Int(2, p.serial)), ytwire.Text(8, p.video.ID),
	}
	if backoff > 0 {
		fields = fields.With(ytwire.Int(4, backoff.Milliseconds()))
	}
	return ytwire.MessagePart(ytwire.NextRequest, fields...)
}

// dueSegment is one that a response will carry. Times are in milliseconds.
type dueSegment struct {
	track      Track
	header     ytwire.Message
	start, end int64
}

func (y *YouTube) sabrResponse(p *playback, earlier int, request sabrRequest) (parts [][]byte, hasMedia bool) {
	script, status := p.video.Script, int64(1)
	if earlier < script.Pending {
		status = 2
	}
	parts = [][]byte{
		statusPart(status), ytwire.MessagePart(ytwire.StartPolicy, ytwire.Nested(1, ytwire.Int(2, 1600))),
		ytwire.MessagePart(ytwire.RequestID, ytwire.Text(1, "lab-request-secret")), ytwire.MessagePart(ytwire.CancelPolicy, ytwire.Int(1, 1)),
	}
	var media [][]byte
	var due []dueSegment
	id, horizon := byte(0), request.state.Int(28)+request.readahead()
	for _, track := range request.choose(p.video.Tracks, script.Climb && earlier == 0) {
		index, err := track.index()
		if err != nil {
			return [][]byte{ytwire.MessagePart(ytwire.Error, ytwire.Text(1, "sabr.no_index"))}, false
		}
		if !request.lists(2, track) {
			init := track.header(p.video.ID, 0, index.Segments[0].Offset).With(ytwire.Int(8, 1))
			media = slices.Concat(media, [][]byte{track.metadata(p.video.ID, index)}, y.mediaParts(id, track, init))
			id++
		}
		due = append(due, request.due(p.video, track, index, horizon)...)
		if len(due) > 0 { // audio, which comes second, keeps level with video
			horizon = max(horizon, due[len(due)-1].end)
			if due[len(due)-1].header.Int(9) == int64(len(index.Segments)) {
				horizon += leastReadahead
			}
		}
	}
	if len(due) == 0 && len(media) == 0 {
		return append(parts, p.policy(request, idleBackoff)), false
	}
	slices.SortStableFunc(due, func(a, b dueSegment) int { return cmp.Compare(a.start, b.start) })
	for pair := range slices.Chunk(due, 2) {
		first, second := y.mediaParts(id, pair[0].track, pair[0].header), [][]byte(nil)
		if len(pair) == 2 {
			second = y.mediaParts(id+1, pair[1].track, pair[1].header)
		}
		id += 2
		if second != nil && pair[0].track.Itag != pair[1].track.Itag {
			first = slices.Insert(first, len(first)-1, second[:2]...)
			second = second[2:] // the two tracks interleave
		}
		media = slices.Concat(media, first, second)
	}
	parts = slices.Concat(parts, [][]byte{p.policy(request, 0)}, media)
	if script.Tamper != nil {
		parts = script.Tamper(parts)
	}
	return parts, true
}

func (r sabrRequest) lists(field int, track Track) bool {
	return slices.ContainsFunc(r.Children(field), func(f ytwire.Message) bool { return f.Int(1) == int64(track.Itag) })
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
	limit := cmp.Or(r.state.Int(21), r.state.Int(19))
	for len(videos) > 1 && (limit > 0 && int64(videos[0].Height) > limit || picked == 0 && startLow) {
		videos = videos[1:]
	}
	return slices.Concat(videos[:min(1, len(videos))], audios[:min(1, len(audios))])
}

// due returns the segments from the playhead to the horizon whose middle no buffered range of the same kind covers.
func (r sabrRequest) due(video *Video, track Track, index ytwire.Index, horizon int64) (due []dueSegment) {
	ranges := r.Children(3)
	for i, s := range index.Segments {
		start := index.Millis(s.Start)
		duration := index.Millis(s.Duration)
		buffered := slices.ContainsFunc(ranges, func(b ytwire.Message) bool {
			format := b.Child(1)
			sameKind := func(t Track) bool { return int64(t.Itag) == format.Int(1) && (t.Height > 0) == (track.Height > 0) }
			return slices.ContainsFunc(video.Tracks, sameKind) && b.Int(2) <= start+duration/2 && start+duration/2 < b.Int(2)+b.Int(3)
		})
		if !buffered && start+duration > r.state.Int(28)+min(50, duration/2) && start < horizon {
			due = append(due, dueSegment{track: track, start: start, end: start + duration, header: track.header(video.ID, s.Offset, s.Size).With(
				ytwire.Int(9, int64(i+1)), ytwire.Int(10, s.Size*1000/duration), ytwire.Int(11, start), ytwire.Int(12, duration),
				ytwire.Nested(15, ytwire.Int(1, s.Start), ytwire.Int(2, s.Duration), ytwire.Int(3, index.Timescale)))})
		}
	}
	return due
}

func (t Track) index() (ytwire.Index, error) {
	head := make([]byte, min(t.Content.Size(), 64<<10))
	t.Content.ReadAt(head, 0)
	return ytwire.ReadIndex(head, t.Content.Size())
}

func (t Track) metadata(videoID string, index ytwire.Index) []byte {
	first := index.Segments[0]
	return ytwire.MessagePart(ytwire.FormatMetadata,
		ytwire.Text(1, videoID), ytwire.Nested(2, t.formatID()...), ytwire.Int(3, index.Millis(index.End())),
		ytwire.Int(4, int64(len(index.Segments))), ytwire.Text(5, t.MIME),
		ytwire.Nested(6, ytwire.Int(1, 0), ytwire.Int(2, index.Start-1)),
		ytwire.Nested(7, ytwire.Int(1, index.Start), ytwire.Int(2, first.Offset-1)),
		ytwire.Int(9, index.End()-first.Start), ytwire.Int(10, index.Timescale))
}
