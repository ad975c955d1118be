package httpcache

import (
	"path"
	"strings"
	"sync"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/streams"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// merges reports whether the resource's name rests on a rule or a standard signature, which may be wrong.
func (x *transaction) merges() bool { return x.named.Merged || x.Immutable }

// findVideo returns the video that the request is for: its stream, or the file by itself.
func (x *transaction) findVideo() cachestore.Video {
	stream, former := x.place.Stream, x.place.Former
	if stream == nil {
		return streams.VideoFor(x.Resource, streams.TitleOf(x.Resource, false))
	}
	if former == nil {
		return *stream
	}
	// The answer is remembered, so it must not keep the transaction in memory.
	fetcher, ctx, onCampus := x.fetcher, x.ctx, x.Share != configs.ShareNever
	heldAsFormer := x.formerStreams.Ensure(stream.ID+former.ID, func() func() bool {
		return sync.OnceValue(func() bool {
			_, held := fetcher.Store().Video(stream.ID)
			return !held && onCampus && fetcher.IsHeld(ctx, former.ID)
		})
	})
	if heldAsFormer() {
		return *former
	}
	return *stream
}

// localTwin returns the twin of a video for what can never leave this machine.
func localTwin(video cachestore.Video) cachestore.Video {
	return streams.VideoFor("local "+video.ID, video.Title)
}

// mediaOf names the object for one version of the resource.
func (x *transaction) mediaOf(e *entries.Entry, v policy.Decision, version string) *entries.Media {
	label := path.Base(streams.TitleOf(x.Resource, false))
	m := &entries.Media{Video: x.video(), Variant: x.SharedVariant(e), Resumable: v.Validator != ""}
	m.Object = cachestore.ObjectSpec{
		Name: x.SharedName(e, version), Length: v.Length, Access: accessFor(v),
		Label: strings.TrimSuffix(label, path.Ext(label)), Extension: v.Extension,
	}
	if v.Shared() || v.Provisional {
		x.adoptLatest(m)
		m.Shared = x.takeSharedName(m, e, v)
	}
	if m.Shared {
		personal := x.VariesByViewer(e.Header) || rfc9111.CacheControl(e.Header).Has("private") || x.Share == configs.ShareAuthorised
		m.Aliased = m.Version != "" || x.SignedIn() && personal
		if date := x.CommonDate(e.Header); date != "" {
			m.Date = relay.Digest(date, m.Variant)
		}
		return m
	}
	m.Video, m.Version, m.Object.Access = x.video(), "", cachestore.Private
	if v.Why == policy.Credentials || v.Provisional || v.Shared() {
		m.Object.Name = x.ViewerName(e, version)
	}
	if !v.Provisional {
		m.Video = localTwin(m.Video)
	}
	return m
}

// adoptLatest gives m the object that this machine holds of its version. That may be under another
// stream, which a restart has forgotten or which has the same segment, or under another server's ETag.
func (x *transaction) adoptLatest(m *entries.Media) {
	held := x.entries.Meta(x.Resource).Latest
	if held == nil || held.Object.Length != m.Object.Length || x.entries.Coverage(held) == entries.Removed {
		return
	}
	if held.Object.Name == m.Object.Name || held.Version == m.Object.Name {
		m.Video = held.Video
		m.Rename(held.Object.Name)
	}
}
