package youtube

import (
	"context"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/sites/youtube/ump"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// serveUMPRange serves a POST for one range of one format, which the web player uses when SABR is off.
func (h *Handler) serveUMPRange(w http.ResponseWriter, r *http.Request, media mediaURL, t *ticket) Reason {
	format, known := t.format(media.format())
	asked, isRange := byterange.ParseOne(media.get("range"))
	body, whole := peekBody(w, r, sabr.MaxRequest)
	switch {
	case !known:
		return UnknownFormat
	case format.Length == 0:
		return UnknownLength
	case !isRange || asked.First < 0 || asked.First >= format.Length || !whole || r.Header.Get("Content-Encoding") != "" || sabr.CarriesAds(body):
		return UnknownShape
	}
	span := byterange.Resolve([]byterange.Range{asked}, format.Length)[0]
	key := keyFor(r, media.signed())
	why := Authorising
	if open, ok := h.openGateFor(key); ok {
		why = h.answerRange(w, r, t, media, span, open)
		if why == "" {
			return ""
		}
	}
	h.gates.Delete(key)
	var header http.Header
	c := &capture{Handler: h, ticket: t, answer: sabr.NewAnswer(t.VideoID, streamed([]Format{format}))}
	c.onPart = func(kind ump.Type, payload []byte) (sabr.Header, bool) {
		return c.answer.Part(kind, payload, time.Now())
	}
	c.onEnd = func(whole bool) {
		if model, ok := c.answer.AsRange(format.FormatID, span.Start, span.Len(), time.Now()); ok && whole {
			h.gates.Set(key, gate{header: header, model: model, opened: time.Now()})
		}
	}
	c.forward(w, r, why, func(sent http.Header) { header = sent })
	return ""
}

func (h *Handler) answerRange(w http.ResponseWriter, r *http.Request, t *ticket, media mediaURL, span fetch.Span, open gate) Reason {
	if h.campusOff() {
		return Reason(sabr.CampusOff)
	}
	if h.trust.refuses(media.playerVersion(), relay.Device(r), time.Now()) {
		return Reason(sabr.SwitchedOff)
	}
	if span.Len() > sabr.MaxSegment || !h.inHand.TryAcquire(span.Len()) {
		return Reason(sabr.NotHeld)
	}
	defer h.inHand.Release(span.Len())
	t.video.awaitProof(r.Context())
	ctx, cancel := context.WithTimeout(r.Context(), h.fetcher.GatherTimeout(0))
	defer cancel()
	data, source, err := h.fetcher.Gather(ctx, t.wholeItem(media.format()), span)
	if err != nil {
		return Reason(sabr.NotHeld)
	}
	t.video.count("")
	h.noteServed(t, source, len(data))
	if writeParts(w, r, open.header, source, open.model.Parts(span.Start, data)) != nil {
		panic(http.ErrAbortHandler)
	}
	return ""
}
