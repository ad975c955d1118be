package youtube

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/internal/fetch"
	"github.com/potluck-cache/potluck/internal/httpserve"
	"github.com/potluck-cache/potluck/internal/mediaindex"
	"github.com/potluck-cache/potluck/internal/relay"
	"github.com/potluck-cache/potluck/internal/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/youtube/ump"
)

// slowPlayer is how long a request's body, or one part of an answer, may take. Both are held in memory meanwhile.
const slowPlayer = 30 * time.Second

// serveSABR answers one request of a playback from the cache, or else forwards it and learns from the answer.
func (h *Handler) serveSABR(w http.ResponseWriter, r *http.Request, media mediaURL, t *ticket) Reason {
	p := h.playbackOf(r, media, t)
	var request *sabr.Request // nil if it cannot be read
	if body, whole := peekBody(w, r); whole {
		request, _ = sabr.ReadRequest(body, media.signed())
	}
	var plan *sabr.Plan
	var why sabr.Reason
	var stopped bool
	h.with(p, func(session *sabr.Session, now time.Time) {
		plan, why = session.Decide(request, now)
		stopped = session.Stopped()
	})
	if stopped {
		return Reason(why)
	}
	if _, off := h.breaker.off(); off && plan != nil {
		plan, why = nil, sabr.SwitchedOff
	}
	if plan != nil {
		l := &load{Handler: h, playback: p, plan: plan}
		defer l.release()
		if why = l.gather(r.Context()); why == "" {
			h.answerSABR(w, r, p, request, l)
			return ""
		}
		l.lead()
	}
	h.forwardSABR(w, r, p, request, why)
	return ""
}

// peekBody reads a request's body and leaves it to be read again. A large or encoded one is not whole.
func peekBody(w http.ResponseWriter, r *http.Request) (body []byte, whole bool) {
	control := http.NewResponseController(w)
	control.SetReadDeadline(time.Now().Add(slowPlayer))
	defer control.SetReadDeadline(time.Time{})
	body, err := io.ReadAll(io.LimitReader(r.Body, sabr.MaxRequest+1))
	r.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(body), r.Body), r.Body}
	return body, err == nil && len(body) <= sabr.MaxRequest && r.Header.Get("Content-Encoding") == ""
}

func (h *Handler) answerSABR(w http.ResponseWriter, r *http.Request, p *playback, request *sabr.Request, l *load) {
	p.mu.Lock()
	header := p.header
	p.mu.Unlock()
	p.video.count("")
	var pieces []sabr.Piece
	for i, segment := range l.segments {
		h.relay.Served.Add(l.sources[i], len(segment.Data))
		h.relay.Playing.Note(p.ticket.name(), l.sources[i], len(segment.Data))
		pieces = append(pieces, segment.Piece)
	}
	h.fetchAhead(p, pieces)
	writeParts(w, r, header, l.sources[0], l.plan.Parts(l.segments))
	h.with(p, func(session *sabr.Session, now time.Time) { session.Sent(request, pieces, now) })
}

// writeParts sends each part by itself, because some players fail on a read that ends inside a part's head.
func writeParts(w http.ResponseWriter, r *http.Request, header http.Header, source fetch.Source, parts [][]byte) {
	maps.Copy(w.Header(), header.Clone())
	relay.StatusOf(source).Stamp(w.Header())
	control := http.NewResponseController(w)
	defer control.SetWriteDeadline(time.Time{})
	for _, part := range parts {
		deadline := time.Now().Add(slowPlayer)
		control.SetWriteDeadline(deadline)
		err := httpserve.Together(r, deadline, func() error {
			_, err := w.Write(part)
			return errors.Join(err, control.Flush())
		})
		if err != nil {
			panic(http.ErrAbortHandler)
		}
	}
}

func (h *Handler) forwardSABR(w http.ResponseWriter, r *http.Request, p *playback, request *sabr.Request, why sabr.Reason) {
	c := &capture{Handler: h, ticket: p.ticket}
	h.with(p, func(session *sabr.Session, now time.Time) { c.answer = session.Forward(request, why, now) })
	c.onPart = func(kind ump.Type, payload []byte) (header sabr.Header, keep bool) {
		h.with(p, func(session *sabr.Session, now time.Time) { header, keep = session.Part(c.answer, kind, payload, now) })
		return header, keep
	}
	c.onMedia = func(header sabr.Header, data []byte) { h.readIndex(p, header, data) }
	c.onEnd = func(whole bool) {
		h.with(p, func(session *sabr.Session, now time.Time) { session.Finish(c.answer, whole, now) })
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
	h.with(p, func(session *sabr.Session, now time.Time) { session.SetIndex(header.Format, index, now) })
}
