package httpcache

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/cache/gate"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// A live packager answers every request with a whole segment, so a probe would cost as much as the segment. There, a
// track is treated as one file: the origin allows the viewer one segment, and that stands for the next few minutes.

const (
	grantLife = 5 * time.Minute
	maxGrants = 4096
	// localPatience is how much longer than the origin's usual time another viewer's request here is waited for.
	localPatience = 200 * time.Millisecond
)

// grant is the origin's answer to one viewer for a segment of one track.
type grant struct {
	header http.Header
	given  time.Time
	// took is how long the origin needed, and so how long another member is waited for.
	took time.Duration
	// anchor is the segment that the viewer had last. Its key opens the track's others at a holder.
	anchor         *entries.Media
	anchorResource string
	refusesHead    bool
}

// aboutOneSegment are the fields of a response that say nothing of the next.
var aboutOneSegment = []string{"Age", "Content-Disposition", "Content-Length", "Date", "Etag", "Last-Modified"}

// trackOf returns the track of a segment whose origin does not offer ranges, or "".
func (x *transaction) trackOf(response *http.Response) string {
	if byterange.Ranged(response) || response.Header.Get("Accept-Ranges") == "bytes" {
		return ""
	}
	return x.streams.BroadcastTrack(x.place)
}

// cannotSample reports whether a probe would bring the whole of such a response.
func (x *transaction) cannotSample(response *http.Response) bool {
	rangeless, _ := x.rangeless.Get(x.r.URL.Host)
	return rangeless || x.Immutable && response.ContentLength < 0
}

func (x *transaction) grantKey() string {
	return relay.Digest(relay.Viewer(x.r), x.KeyDigest(), x.named.Tokens, x.Header.Get("Origin"), x.streams.BroadcastTrack(x.place))
}

// noteGrant follows the origin's answer to this viewer, unless a probe with HEAD does as well.
func (x *transaction) noteGrant(e *entries.Entry, response *http.Response) {
	m, headSuffices := e.Media, response.ContentLength >= 0 && x.Anonymous() && !x.merges()
	if m.Track == "" || !m.Shared || !x.cannotSample(response) || headSuffices {
		return
	}
	header := e.Header.Clone()
	maps.DeleteFunc(header, func(name string, _ []string) bool {
		return !entries.SuitsDisk(name) || slices.Contains(aboutOneSegment, name)
	})
	x.grants.Update(x.grantKey(), func(g grant) grant {
		return grant{header, time.Now(), time.Since(e.Requested), m, x.Resource, g.refusesHead && time.Since(g.given) < grantLife}
	})
}

// grant returns the one that covers this request.
func (x *transaction) grant() (_ grant, ok bool) {
	whole := x.ranges == nil || x.Header.Get("Range") == "bytes=0-"
	if x.r.Method != http.MethodGet || !whole || x.stored != nil || x.streams.BroadcastTrack(x.place) == "" {
		return grant{}, false
	}
	g, ok := x.grants.Get(x.grantKey())
	return g, ok && time.Since(g.given) < grantLife && !g.refusesHead && x.usesCampus(g.anchor) && x.accessOf(g.anchor) != cachestore.Private
}

// holdFollowers makes members, and other viewers here, wait for a segment that can be offered only once it is whole.
func (x *transaction) holdFollowers(v policy.Decision) (release func()) {
	if !v.Shared() || x.streams.BroadcastTrack(x.place) == "" {
		return func() {}
	}
	releasePromise := x.lock.KeepPromise()
	flight, leads := x.flights.Join("whole " + x.Key)
	return func() {
		releasePromise()
		if leads {
			flight.Finish()
		}
	}
}

// serveByGrant answers with a whole segment from the disk or the campus, and reports false if the origin must send it.
func (x *transaction) serveByGrant(g grant) bool {
	ctx := x.r.Context()
	x.lock = x.fetcher.Lookup(ctx, x.request(), x.lookupScope())
	item, name, ok := x.findSegment(ctx, g)
	if !ok {
		return false
	}
	e, ok := x.describeSegment(g, item.Object.Length)
	if !ok || e.Media.Object.Name != name {
		return false
	}
	own := x.item(e.Media)
	own.Holder, own.Key = item.Holder, item.Key
	own.Alias, own.Need.Asked = "", time.Now() // there is no sample to compare, and the wait so far is spent either way
	data, source, err := x.fetcher.Gather(ctx, own, fetch.Span{End: e.Length()})
	if err != nil {
		return false
	}
	key, _ := gate.Derive(e.Length(), x.saltOf(e.Media), func(span fetch.Span) ([]byte, error) { return span.In(0, data), nil })
	// Any member may have sent some of it, and one that chose the next anchor's bytes could open the track with them.
	if item.Key != nil && key.Strong && !key.Matches(item.Key(ctx)) {
		x.entries.Remove(e.Media)
		return false
	}
	x.keys.Set(e.Media.OwnName(), key)
	if object, held := x.fetcher.Store().Find(e.Media.ID()); held {
		x.keepMedia(e, object)
		object.Close()
		x.grants.Update(x.grantKey(), func(g grant) grant {
			g.anchor, g.anchorResource = e.Media, x.Resource
			return g
		})
	}
	x.lock.Release()
	x.flight.Finish()
	x.ranges = nil // as the origin would have ignored them
	defer x.noteSent()
	body := relay.InMemoryMedia{InMemory: relay.InMemory{Data: data, Source: source}, Of: e.Media.Video}
	return x.replyWith(body, e, outcome{why: policy.Authorised})
}

// findSegment returns the length, the holder and the key of the segment, with its object's name.
func (x *transaction) findSegment(ctx context.Context, g grant) (item fetch.Item, name string, ok bool) {
	// An origin that sends a segment while it is being made leaves no time to wait for all of it.
	wait := 2 * g.took
	if plays := x.streams.DurationOf(x.place, x.Device); plays > 0 && g.took > plays/2 {
		wait = 0
	}
	x.flights.Await(ctx, "whole "+x.Key, wait+localPatience)
	held := x.entries.Meta(x.Resource).Latest
	if held != nil && held.Track == g.anchor.Track && x.entries.Coverage(held, fetch.Span{End: held.Object.Length}) == entries.AllHeld {
		return fetch.Item{Object: held.Object}, held.Object.Name, true
	}
	question := peer.LatestQuestion{Span: fetch.Span{End: policy.MaxWholeMedia}, Anchor: g.anchorResource}
	if object, held := x.fetcher.Store().Find(g.anchor.ID()); held {
		question.Key = gate.KeyOf(object)
		object.Close()
	}
	// A holder of gated media must show that it has the anchor too, or a refused member could supply the next one.
	public := x.accessOf(g.anchor) == cachestore.Public
	isWhole := func(held peer.Latest) bool {
		return (public || held.Proved) && held.Name != "" && slices.Equal(held.Spans, []fetch.Span{{End: held.Length}})
	}
	found := x.lock.FindLatest(ctx, question, isWhole)
	if found == nil {
		found = x.lock.Follow(ctx, question, wait, isWhole)
	}
	if found == nil || found.Length <= 0 || found.Length > policy.MaxWholeMedia {
		return fetch.Item{}, "", false
	}
	item = fetch.Item{Object: cachestore.ObjectSpec{Length: found.Length}, Holder: found.Contact}
	if found.Gated {
		item.Key = func(context.Context) gate.Key { return found.Key }
	}
	return item, found.Name, true
}

// describeSegment returns the entry for a segment of a known length. Unless it is immutable, HEAD gets its validator.
func (x *transaction) describeSegment(g grant, length int64) (_ *entries.Entry, ok bool) {
	response := &http.Response{StatusCode: http.StatusOK, Header: g.header.Clone(), ContentLength: -1}
	e := entries.New(response, entries.WallClock())
	if !x.Immutable {
		out := x.partRequest(x.r.Context(), fetch.Span{End: length}, length)
		out.Method = http.MethodHead
		out.Header.Del("Range")
		var err error
		if response, e, err = x.send(x.r.Context(), out); err != nil {
			return nil, false
		}
		response.Body.Close()
	}
	if response.ContentLength < 0 {
		response.ContentLength = length
	}
	v := x.Decide(response)
	if !v.HasVersion() || v.Length != length {
		x.grants.Update(x.grantKey(), func(g grant) grant {
			g.refusesHead = !x.Immutable
			return g
		})
		return nil, false
	}
	e.Media = x.mediaOf(e, decisionFor(v, x.accessOf(g.anchor)), v.Validator)
	e.Media.Track = g.anchor.Track
	return e, true
}
