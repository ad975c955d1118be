package youtube

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/mediaurl"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// plainGet is a GET for raw bytes: with a Range header, a range parameter, or neither.
type plainGet struct {
	*Handler
	player *playerResponse
	format Format
	media  mediaurl.URL
	out    *http.Request
	key    viewerKey
	length int64             // 0 until known
	slice  []byterange.Range // from the parameter, which is answered with 200
	ranges []byterange.Range // from the header, which is answered with 206
	need   fetch.Need
	sent   func()
}

func (h *Handler) servePlain(w http.ResponseWriter, r *http.Request, media mediaurl.URL, t *playerResponse) Reason {
	g := &plainGet{Handler: h, player: t, media: media, out: relay.Outbound(r), key: keyFor(r, media.Signed())}
	if why := g.parse(); why != "" {
		return why
	}
	want := byterange.Guess(append(g.slice, g.ranges...))
	need, sent := h.rangeNeed(r, t, g.format, want)
	g.need, g.sent = need, sent
	h.prove(t, r.UserAgent())
	if granted, ok := h.validGrant(g.key); ok {
		t.video.count("")
		g.length = granted.length
		return g.respond(w, r, granted.header, h.fetcher.Open(g.item()))
	}
	t.video.awaitProof(r.Context())
	held := g.held()
	scope := fetch.ThisMachine
	if t.shared() && !held {
		scope = fetch.AskAndClaim
	}
	request := fetch.Request{VideoID: t.VideoID, Resource: t.resource(g.format.FormatID), Host: mediaOrigin, Want: want, Need: need}
	lock := h.fetcher.Lookup(r.Context(), request, scope)
	defer lock.Release()
	if held || lock.Elsewhere() {
		if header, reader := g.authorise(r.Context(), lock, want.Start); reader != nil {
			return g.respond(w, r, header, reader)
		}
	}
	response, err := h.relay.Send(r.Context(), g.out)
	if err != nil {
		h.relay.Fail(w, err)
		return ""
	}
	span, ok := g.carried(response, g.body())
	if !ok {
		lock.Release()
		t.video.count(NotMedia)
		h.relay.Deliver(passWriter{w, h, NotMedia}, r, response, relay.Bypass(NotMedia))
		return ""
	}
	if !byterange.Ranged(response) {
		g.ranges = nil
	}
	header := g.recordGrant(response)
	reader := lock.Open(g.item())
	reader.AdoptPreferred(fetch.Stream{Span: span, Body: response.Body})
	return g.respond(w, r, header, reader)
}

// authorise asks YouTube for a sample as this viewer, and holds it against what is stored.
// With no Reader, the viewer's own request goes out.
func (g *plainGet) authorise(ctx context.Context, lock *fetch.CacheLock, start int64) (http.Header, *fetch.Reader) {
	size := min(fetch.SampleSize, max(1, cmp.Or(g.length, byterange.Unknown)-start))
	response, span, err := g.ask(ctx, fetch.Span{Start: start, End: start + size})
	if err != nil {
		return nil, nil
	}
	defer response.Body.Close()
	sample, ok := relay.PeekSample(ctx, response, span)
	if !ok {
		return nil, nil
	}
	header := g.recordGrant(response)
	reader := lock.Open(g.item())
	if reader.Verify(ctx, sample) != nil {
		reader.Close()
		return nil, nil
	}
	return header, reader
}

func (g *plainGet) parse() Reason {
	var known bool
	g.format, known = g.player.format(g.media.Format())
	if !known {
		return UnknownFormat
	}
	declared := int64(g.media.Number("clen"))
	g.length = cmp.Or(g.format.Length, declared)
	if declared != 0 && declared != g.length {
		return UnknownFormat
	}
	for _, name := range []string{"If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since"} {
		if g.out.Header.Get(name) != "" {
			return UnknownShape
		}
	}
	headers := g.out.Header.Values("Range")
	understood := g.out.ContentLength == 0
	switch {
	case g.media.Has("range") && g.length == 0:
		return UnknownLength
	case g.media.Has("range"):
		one, ok := byterange.ParseOne(g.media.Get("range"))
		g.slice = []byterange.Range{one}
		understood = understood && ok && one.First >= 0 && one.First < g.length && len(headers) == 0
	case len(headers) > 0:
		var ok bool
		g.ranges, ok = byterange.Parse(headers[0])
		understood = understood && ok && len(headers) == 1
	}
	if !understood {
		return UnknownShape
	}
	return ""
}

// held reports whether the disk has any of the format. With no length to name it by, any of the video will do.
func (g *plainGet) held() bool {
	if g.length == 0 {
		_, ok := g.fetcher.Store().Video(g.player.VideoID)
		return ok
	}
	object, ok := g.fetcher.Store().Find(g.format.object(g.length).ID(g.player.VideoID))
	if ok {
		object.Close()
	}
	return ok
}

// body returns the bytes that the URL stands for.
func (g *plainGet) body() fetch.Span {
	if g.slice != nil {
		return byterange.Resolve(g.slice, g.length)[0]
	}
	return fetch.Span{End: g.length}
}

// carried returns the bytes of the format that a response holds, if it is media
// at all: one kind of redirect is a 200 with a URL as its text.
func (g *plainGet) carried(response *http.Response, asked fetch.Span) (fetch.Span, bool) {
	kind, _, _ := strings.Cut(response.Header.Get("Content-Type"), "/")
	span, length, ok := byterange.Carried(response)
	switch {
	case !ok || kind != "video" && kind != "audio" || response.Header.Get("Content-Encoding") != "":
		return span, false
	case g.slice != nil:
		return asked, response.StatusCode == http.StatusOK && length == asked.Len()
	}
	return span, length > 0 && (g.length == 0 || g.length == length)
}

func (g *plainGet) recordGrant(response *http.Response) http.Header {
	if g.length == 0 {
		_, g.length, _ = byterange.Carried(response)
	}
	g.player.video.count(Authorising)
	g.grants.Set(g.key, grant{header: reusable(response.Header), length: g.length, granted: time.Now()})
	return response.Header
}

// ask requests a span in the form that the player used. Any other answer ends the grant.
func (g *plainGet) ask(ctx context.Context, span fetch.Span) (*http.Response, fetch.Span, error) {
	out := g.out.Clone(ctx)
	out.Header.Del("If-Range")
	if g.slice != nil {
		out.URL = g.media.WithRange(byterange.Inclusive(span))
	} else {
		out.Header.Set("Range", "bytes="+byterange.Inclusive(span))
	}
	response, err := g.relay.Send(ctx, out)
	if err != nil {
		return nil, span, err
	}
	span, ok := g.carried(response, span)
	if !ok {
		response.Body.Close()
		g.grants.Delete(g.key)
		return nil, span, errors.New("YouTube did not answer with the media")
	}
	return response, span, nil
}

func (g *plainGet) item() fetch.Item {
	item := g.player.item(g.format, g.length)
	item.Need = g.need
	item.Origin = func(ctx context.Context, want fetch.Span) (fetch.Stream, error) {
		response, span, err := g.ask(ctx, want)
		if err != nil {
			return fetch.Stream{}, err
		}
		return fetch.Stream{Span: span, Body: response.Body}, nil
	}
	return item
}

func (g *plainGet) respond(w http.ResponseWriter, r *http.Request, header http.Header, reader *fetch.Reader) Reason {
	defer reader.Close()
	if !byterange.Applies(r.Header, header) {
		g.ranges = nil
	}
	response := relay.Response{Reader: countingReader{reader, g.Handler}, Header: header, Body: g.body(), Ranges: g.ranges}
	if err := g.relay.Respond(w, r, response); err != nil {
		return NotMedia
	}
	g.sent()
	return ""
}
