package youtube

import (
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/mediaurl"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/sites/youtube/ump"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// serveUMPRange serves a POST for one range of one format, which the web player uses when SABR is off.
func (h *Handler) serveUMPRange(w http.ResponseWriter, r *http.Request, media mediaurl.URL, t *playerResponse) Reason {
	format, known := t.format(media.Format())
	asked, isRange := byterange.ParseOne(media.Get("range"))
	body, whole := peekBody(w, r, sabr.MaxRequest)
	switch {
	case !known:
		return UnknownFormat
	case format.Length == 0:
		return UnknownLength
	case !isRange || asked.First < 0 || asked.First >= format.Length,
		!whole || r.Header.Get("Content-Encoding") != "" || sabr.CarriesAds(body):
		return UnknownShape
	}
	span := byterange.Resolve([]byterange.Range{asked}, format.Length)[0]
	key := keyFor(r, media.Signed())
	item := t.wholeItem(media.Format())
	need, sent := h.rangeNeed(r, t, format, span)
	item.Need = need
	why := Authorising
	if granted, ok := h.validGrant(key); ok {
		why = h.respondRange(w, r, t, media, item, granted)
		if why == "" {
			sent()
			return ""
		}
	}
	h.grants.Delete(key)
	var header http.Header
	c := &capture{Handler: h, player: t, response: sabr.NewResponse(t.VideoID, streamed([]Format{format}))}
	c.onPart = func(kind ump.Type, payload []byte) (sabr.Header, bool) {
		return c.response.Part(kind, payload, time.Now())
	}
	c.onEnd = func(whole bool) {
		if model, ok := c.response.AsRange(format.FormatID, span.Start, span.Len(), time.Now()); ok && whole {
			h.grants.Set(key, grant{header: header, model: model, granted: time.Now()})
		}
	}
	c.forward(w, r, why, func(answered http.Header) { header = answered })
	sent()
	return ""
}

func (h *Handler) respondRange(
	w http.ResponseWriter, r *http.Request, t *playerResponse, media mediaurl.URL, item fetch.Item, granted grant,
) Reason {
	span := item.Need.Span
	if h.campusOff() {
		return Reason(sabr.CampusOff)
	}
	if h.breaker.refuses(media.PlayerVersion(), relay.Device(r), time.Now()) {
		return Reason(sabr.SwitchedOff)
	}
	if span.Len() > sabr.MaxSegment || !h.memory.TryAcquire(span.Len()) {
		return Reason(sabr.NotHeld)
	}
	defer h.memory.Release(span.Len())
	t.video.awaitProof(r.Context())
	data, source, err := h.fetcher.Gather(r.Context(), item, span)
	if err != nil {
		return Reason(sabr.NotHeld)
	}
	t.video.count("")
	h.noteServed(t, source, len(data))
	if writeParts(w, r, granted.header, source, granted.model.Parts(span.Start, data)) != nil {
		panic(http.ErrAbortHandler)
	}
	return ""
}
