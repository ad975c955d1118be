package httpcache

import (
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/cache/gate"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/anonymous"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/relay"
)

// Media starts with the access that the viewer's own request shows, and a check may widen that once the viewer is being
// served. A private object that is on trial has the campus's name, so that it need not be moved if it proves public.

// decide is Decide with what earlier checks have shown.
func (x *transaction) decide(response *http.Response) policy.Decision {
	v := x.Decide(response)
	if !v.Provisional && v.Why != policy.Gated {
		return v
	}
	// A check of each segment would cost a whole one, so the last check of the stream stands.
	if x.trackOf(response) != "" && x.cannotSample(response) {
		if x.checks.WasGiven(x.video().ID, anonymous.Bare) {
			return decisionFor(v, cachestore.Public)
		}
		if x.checks.WasGiven(x.video().ID, anonymous.SignedOut) {
			return decisionFor(v, cachestore.Gated)
		}
	}
	v.Stored = v.Stored || x.isOnTrial(v)
	return v
}

// isOnTrial reports whether private media may prove to be shared.
func (x *transaction) isOnTrial(v policy.Decision) bool {
	if !v.Provisional {
		return false
	}
	return len(x.dueChecks(cachestore.Private)) > 0 || x.entries.Coverage(x.entries.Meta(x.Resource).Latest) != entries.Removed
}

func decisionFor(v policy.Decision, access cachestore.Access) policy.Decision {
	v.Stored, v.Provisional, v.Why = true, false, policy.Gated
	if access == cachestore.Public {
		v.Why = policy.Shareable
	}
	return v
}

func accessFor(v policy.Decision) cachestore.Access {
	switch v.Why {
	case policy.Shareable:
		return cachestore.Public
	case policy.Gated:
		return cachestore.Gated
	}
	return cachestore.Private
}

// accessOf returns who may have m, as it now stands.
func (x *transaction) accessOf(m *entries.Media) cachestore.Access {
	if !m.Shared {
		return cachestore.Private
	}
	if m.Object.Access != cachestore.Public {
		if object, ok := x.fetcher.Store().Find(m.ID()); ok {
			defer object.Close()
			return min(object.Access(), m.Object.Access)
		}
	}
	return m.Object.Access
}

// takeSharedName reports whether a viewer's bytes may go in the object that has the campus's name, and gives m its access.
// While that object is private it has one viewer's bytes, which nobody else is given.
func (x *transaction) takeSharedName(m *entries.Media, e *entries.Entry, v policy.Decision) (mine bool) {
	object, held := x.fetcher.Store().Find(m.ID())
	if held {
		defer object.Close()
	}
	switch {
	case held && object.Access() != cachestore.Private:
		if v.Provisional && x.VariesByViewer(e.Header) && !x.provedOpen() && x.hasOtherBytes(m, object) {
			return false
		}
		m.Object.Access = min(m.Object.Access, object.Access())
		return true
	case held && v.Shared():
		return object.Remove() == nil
	case held:
		return gate.OwnerOf(object) == x.viewerDigest()
	case v.Shared():
		return true
	case len(x.dueChecks(cachestore.Private)) == 0:
		return false
	}
	x.owners.Update(m.ID(), func(first firstOwner) firstOwner {
		if time.Since(first.since) > ownerLife {
			first = firstOwner{x.viewerDigest(), time.Now()}
		}
		mine = first.viewer == x.viewerDigest()
		return first
	})
	return mine
}

// firstOwner reserves a name for ownerLife, by when the object itself records its owner.
type firstOwner struct {
	viewer string
	since  time.Time
}

const ownerLife = time.Minute

func (x *transaction) viewerDigest() string { return relay.Digest(relay.Viewer(x.r)) }

// isReplaced reports whether the object of a viewer's private entry has since been filled for someone else.
func (x *transaction) isReplaced(m *entries.Media, object *cachestore.Object) bool {
	return object != nil && m.Shared && m.Object.Access == cachestore.Private && gate.OwnerOf(object) != x.viewerDigest()
}

// provedOpen reports whether other parts of the video have lately proved to need no sign-in.
func (x *transaction) provedOpen() bool {
	return x.checks.WasGiven(x.video().ID, anonymous.Bare) || x.checks.WasGiven(x.video().ID, anonymous.SignedOut)
}

// usesCampus reports whether members may be asked for m. One that is on trial is asked only of those known to hold the video.
func (x *transaction) usesCampus(m *entries.Media) bool {
	if !m.Shared || x.Share == configs.ShareNever {
		return false
	}
	if x.accessOf(m) != cachestore.Private {
		return true
	}
	private, _ := x.privateVideos.Get(x.video().ID)
	return !private && (x.heldElsewhere || x.provedOpen())
}

// keepAccess gives an open object the access and the key that this request has shown.
func (x *transaction) keepAccess(m *entries.Media, object *cachestore.Object) {
	if !m.Shared {
		return
	}
	if object.Access() == cachestore.Private && gate.OwnerOf(object) == "" {
		gate.SetOwner(object, x.viewerDigest())
	}
	_ = object.Widen(m.Object.Access) // else it stays narrower
	if key, _ := x.keys.Get(m.OwnName()); object.Access() != cachestore.Public || key.Valid() {
		gate.Keep(object, x.saltOf(m), key)
	}
}

// mayKeep reports whether an entry may stay stored with the headers that it now has.
func (x *transaction) mayKeep(e *entries.Entry) bool {
	if x.Storable(e.Response) {
		return true
	}
	exempt := !x.Anonymous() || x.Share == configs.ShareAuthorised
	return exempt && e.Media != nil && x.accessOf(e.Media) != cachestore.Private && x.StorableIfShared(e.Response)
}

// withdraw stops offering a video that was stored before the host's rule forbade that.
func (x *transaction) withdraw(m *entries.Media) {
	if m.Shared && x.Share == configs.ShareNever {
		_ = x.fetcher.Store().SetShared(m.Video.ID, false) // a withdrawal holds even if the disk fails
	}
}
