package streams

import (
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/redact"
)

// streamOf names the stream that starts at a manifest. A query may be a viewer's
// session or may choose the stream, so what the manifest lists stands in for it.
func streamOf(m *manifest.Manifest, resource string, named hostrule.Rules) cachestore.Video {
	name, _, hasQuery := strings.Cut(resource, "?")
	if hasQuery && len(m.Tracks) > 0 {
		name += " " + firstListed(m, named)
	}
	return VideoFor(name, TitleOf(resource, true))
}

// firstListed returns the resource of a manifest's first playlist or segment. If it is live, the folder stands for it.
func firstListed(m *manifest.Manifest, named hostrule.Rules) string {
	first := m.Tracks[0].Playlist
	for segment := range m.Tracks[0].Segments() {
		first = segment.URL
		break
	}
	first = named.ResourceOf(first)
	if m.Live { // its first segment moves on
		file, query, _ := strings.Cut(first, "?")
		first = path.Dir(file) + "?" + query
	}
	return first
}

// VideoFor returns a video whose id is derived from name.
func VideoFor(name, title string) cachestore.Video {
	const idLength = 20
	return cachestore.Video{ID: relay.Digest(name)[:idLength], Title: title}
}

// TitleOf names a resource by its file. The nearest folder that reads as words is added if asked for, or if the file's name says nothing.
func TitleOf(resource string, withFolder bool) string {
	folders := strings.Split(redact.Path(readablePath(resource)), "/")
	file := folders[len(folders)-1]
	if !withFolder && file != "" && !strings.HasPrefix(file, redact.Mark) {
		return file
	}
	for _, folder := range slices.Backward(folders[:len(folders)-1]) {
		if folder != "" && !strings.Contains(folder, redact.Mark) && !redact.IsKey(folder) {
			return path.Join(folder, file)
		}
	}
	return file
}

// readablePath returns the path of a resource as a person would write it, with no token that a rule names.
func readablePath(resource string) string {
	address, _, _ := strings.Cut(resource, "?")
	_, address, _ = strings.Cut(address, "://")
	_, address, _ = strings.Cut(strings.ReplaceAll(address, "/{token}", ""), "/")
	if decoded, err := url.PathUnescape(address); err == nil {
		address = decoded
	}
	return "/" + address
}

// Describe words a place, or returns "" for none.
func (at Place) Describe() string {
	switch {
	case at.Stream == nil:
		return ""
	case at.Role == Playlist:
		return "a manifest of " + at.Stream.Title
	case at.KeepFor > 0:
		return fmt.Sprintf("a live segment of %s, kept for %s", at.Stream.Title, at.KeepFor.Round(time.Second))
	default:
		return "a segment of " + at.Stream.Title
	}
}
