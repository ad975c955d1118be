package httpcache

import (
	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/cache/gate"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
)

// The servers behind one name may each give a file an ETag of their own. Two ETags are taken for one version only if the
// file has the same strong date, the same length and the same key. Reader.Verify then compares the start as well.

// matchOtherServers gives an entry's media the name under which it is held, if that comes from another server's ETag.
func (x *transaction) matchOtherServers(e *entries.Entry) {
	m, ctx := e.Media, x.r.Context()
	if m.Date == "" || !x.usesCampus(m) || m.Object.Length <= fetch.SampleSize || x.entries.Coverage(m) != entries.Removed {
		return
	}
	if held := x.entries.Meta(x.Resource).Latest; held != nil && held.Date == m.Date && held.Object.Length == m.Object.Length {
		if object, ok := x.fetcher.Store().Find(held.ID()); ok {
			defer object.Close()
			if key := gate.KeyOf(object); key.Strong && key.Matches(x.keyOf(ctx, m)) {
				m.Video, m.Aliased = held.Video, true
				m.Rename(held.Object.Name)
			}
			return
		}
	}
	lock := x.lock
	if lock == nil {
		lock = x.fetcher.Named(ctx, x.request())
	}
	question := peer.LatestQuestion{Span: fetch.Span{End: m.Object.Length}}
	if x.accessOf(m) != cachestore.Public && x.needsKey() && lock.HasHolders() {
		question.Key = x.keyOf(ctx, m)
	}
	isAlike := func(held peer.Latest) bool {
		return held.Date == m.Date && held.Length == m.Object.Length && len(held.Spans) > 0 && len(held.Name) == len(m.Object.Name)
	}
	found := lock.FindLatest(ctx, question, isAlike)
	if found == nil || found.Name == m.Object.Name {
		return
	}
	if !found.Proved {
		question.Key = x.keyOf(ctx, m)
		found = lock.FindLatest(ctx, question, func(held peer.Latest) bool { return isAlike(held) && held.Proved })
	}
	if found == nil {
		return
	}
	renamed := *m
	renamed.Aliased = true
	renamed.Rename(found.Name)
	if x.entries.Coverage(&renamed) == entries.Removed { // else it may have another viewer's private bytes
		*m = renamed
	}
}
