package streams

import (
	"path"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
	"github.com/potluck-cache/potluck/internal/web/redact"
)

// A manifest's path may hold a viewer's session while the URLs that it leads to do not. Only those then name the stream.

// placeOf returns the place of the manifest that starts a stream.
func placeOf(m *manifest.Manifest, resource string, named hostrule.Rules) Place {
	byManifest := streamOf(m, resource, named)
	own := Place{Role: Playlist, Stream: &byManifest}
	if len(m.Tracks) == 0 {
		return own
	}
	first := firstListed(m, named)
	address, _, _ := strings.Cut(resource, "?")
	folder, file := path.Split(address)
	if !strings.Contains(first, "/") {
		return own
	}
	if isUnder(first, folder) && redact.IsPlain(file) {
		// Naming by segments may part the sound from the picture, so there it takes some sign of a session.
		hasSound := slices.ContainsFunc(m.Tracks, func(t manifest.Track) bool { return t.Kind == manifest.Audio })
		if !hasSound || !redact.IsPlain(readablePath(folder)) {
			own.topFolder = &folder
		}
		return own
	}
	if listed := m.Tracks[0].Listed; !m.Live && len(listed) > 0 { // many streams start with the same titles
		first += " " + named.ResourceOf(listed[len(listed)-1].URL)
	}
	own.Stream, own.Former = new(VideoFor("lists "+first, byManifest.Title)), &byManifest
	return own
}

// isUnder is for what firstListed returns, which has been cleaned as a path if it is a folder.
func isUnder(first, folder string) bool {
	return strings.HasPrefix(first, folder) || strings.HasPrefix(strings.Replace(first, "?", "/", 1), path.Clean(folder)+"/")
}

// withStreamOfSegments names the stream of a variant that lies beside its top manifest, but whose segments lie elsewhere.
// Their folder does, less any that is named after the variant, so that the variants of most streams stay together.
func (own Place) withStreamOfSegments(m *manifest.Manifest, resource string, named hostrule.Rules) Place {
	if own.topFolder == nil || len(m.Tracks) != 1 || len(m.Tracks[0].Listed) == 0 || isUnder(firstListed(m, named), *own.topFolder) {
		return own
	}
	track := m.Tracks[0]
	variant, _, _ := strings.Cut(strings.TrimPrefix(resource, *own.topFolder), "?")
	last, _, _ := strings.Cut(named.ResourceOf(track.Listed[len(track.Listed)-1].URL), "?")
	folder := path.Dir(last)
	words := strings.Split(strings.TrimSuffix(variant, path.Ext(variant)), "/")
	for slices.Contains(words, path.Base(folder)) && strings.Contains(folder, "/") {
		folder = path.Dir(folder)
	}
	// One folder may hold many streams.
	name := "segments " + folder + " " + variant
	if end := slotAt(track, int64(len(track.Listed)-1)); !m.Live {
		name = "segments " + folder + " " + (end.Start + end.Duration).Round(10*time.Second).String()
	}
	own.Stream, own.Former = new(VideoFor(name, own.Stream.Title)), own.Stream
	return own
}
