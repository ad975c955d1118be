package youtube

import (
	"errors"
	"io"
	"maps"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/media/mediaindex"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/mediaurl"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/sites/youtube/ump"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
	"github.com/potluck-cache/potluck/internal/web/sniff"
)

const (
	// playerTimeout is how long a request's body, or one part of an answer, may take. Both are held in memory meanwhile.
	playerTimeout = 30 * time.Second
	// abortWait keeps an answer to an unproven player open, within its backoff. One that cannot read the answer
	// aborts it, which shows only while it is open.
	abortWait = 200 * time.Millisecond
)

// serveSABR answers one request of a playback from the cache, or else forwards it and learns from the answer.
func (h *Handler) serveSABR(w http.ResponseWriter, r *http.Request, media mediaurl.URL, t *playerResponse) Reason {
	p := h.playbackOf(r, media, t)
	var request *sabr.Request // nil if it cannot be read
	if body, whole := peekBody(w, r, sabr.MaxRequest); whole && r.Header.Get("Content-Encoding") == "" {
		request, _ = sabr.ReadRequest(body, media.Signed())
	}
	var plan *sabr.Plan
	var why sabr.Reason
	var stopped bool
	h.withSession(p, func(session *sabr.Session, now time.Time) {
		plan, why = session.Decide(request, now)
		stopped = session.Stopped()
	})
	if stopped {
		return Reason(why)
	}
	if plan != nil {
		why = h.passReason(p)
	}
	if why == "" {
		l := &cachedResponse{Handler: h, playback: p, plan: plan}
		defer l.release()
		why = l.load(r.Context())
		if r.Context().Err() != nil {
			panic(http.ErrAbortHandler) // the player has sought or closed, before either side has said anything
		}
		if why == "" {
			why = h.breaker.admit(p, time.Now())
		}
		if why == "" {
			h.respondSABR(w, r, p, request, l)
			return ""
		}
		l.claim()
	}
	h.forwardSABR(w, r, p, request, why)
	return ""
}

// peekBody reads a request's body and leaves it to be read again. One of over limit bytes is not whole.
func peekBody(w http.ResponseWriter, r *http.Request, limit int) (body []byte, whole bool) {
	control := http.NewResponseController(w)
	control.SetReadDeadline(time.Now().Add(playerTimeout))
	defer control.SetReadDeadline(time.Time{})
	body, err := io.ReadAll(io.LimitReader(r.Body, int64(limit)+1))
	r.Body = sniff.Replay(body, r.Body)
	return body, err == nil && len(body) <= limit
}

func (h *Handler) respondSABR(w http.ResponseWriter, r *http.Request, p *playback, request *sabr.Request, l *cachedResponse) {
	p.mu.Lock()
	header := p.header
	p.mu.Unlock()
	p.video.count("")
	var pieces []sabr.Piece
	for i, segment := range l.segments {
		h.noteServed(p.playerResponse, l.sources[i], len(segment.Data))
		pieces = append(pieces, segment.Piece)
	}
	h.prefetch(p, pieces)
	err := writeParts(w, r, header, l.sources[0], l.plan.Parts(l.segments))
	if err == nil && !h.breaker.proven(p.version, time.Now()) {
		wait.For(r.Context(), abortWait)
		err = r.Context().Err()
	}
	h.withSession(p, func(session *sabr.Session, now time.Time) { session.Sent(request, l.plan, pieces, err == nil, now) })
	if err != nil {
		panic(http.ErrAbortHandler)
	}
}

// noteServed counts media in an answer that the cache made.
func (h *Handler) noteServed(t *playerResponse, source fetch.Source, n int) {
	h.relay.Served.Add(source, n)
	h.relay.Playing.Note(t.storedVideo(), source, n)
	h.countCached(n)
}

// writeParts sends each part by itself, because some players fail on a read that ends inside a part's head.
func writeParts(w http.ResponseWriter, r *http.Request, header http.Header, source fetch.Source, parts [][]byte) error {
	maps.Copy(w.Header(), header.Clone())
	relay.StatusOf(source).Stamp(w.Header())
	control := http.NewResponseController(w)
	defer control.SetWriteDeadline(time.Time{})
	for _, part := range parts {
		deadline := time.Now().Add(playerTimeout)
		control.SetWriteDeadline(deadline)
		err := httpserve.Cork(r, deadline, func() error {
			_, err := w.Write(part)
			return errors.Join(err, control.Flush())
		})
		if err != nil {
			return err
		}
	}
	return r.Context().Err()
}

func (h *Handler) forwardSABR(w http.ResponseWriter, r *http.Request, p *playback, request *sabr.Request, why sabr.Reason) {
	c := &capture{Handler: h, player: p.playerResponse, preview: request.IsPreview()}
	h.withSession(p, func(session *sabr.Session, now time.Time) { c.response = session.Forward(request, why, now) })
	c.onPart = func(kind ump.Type, payload []byte) (header sabr.Header, keep bool) {
		h.withSession(p, func(session *sabr.Session, now time.Time) {
			header, keep = session.Part(c.response, kind, payload, now)
		})
		return header, keep
	}
	c.onMedia = func(header sabr.Header, data []byte) { h.readIndex(p, header, data) }
	c.onEnd = func(whole bool) {
		h.withSession(p, func(session *sabr.Session, now time.Time) { session.Finish(c.response, whole, now) })
	}
	c.forward(w, r, Reason(why), func(header http.Header) {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.header = header
	})
}

func (h *Handler) readIndex(p *playback, header sabr.Header, data []byte) {
	if !header.IsInit || header.Offset != 0 {
		return
	}
	format, _ := p.format(header.Format)
	index, err := mediaindex.Read(data, format.Length)
	if err != nil {
		h.log.Debug("a format's index cannot be read", "itag", format.Itag, "cause", err)
		return
	}
	h.withSession(p, func(session *sabr.Session, now time.Time) { session.SetIndex(header.Format, index, now) })
}
