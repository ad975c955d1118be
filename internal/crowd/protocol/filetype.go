package protocol

import (
	"cmp"
	"mime"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/internal/media/mediatype"
)

// streamExtensions are the part of package mediatype's table that HLS and DASH streams are made of.
var streamExtensions = strings.Fields(".m3u8 .mpd .ts .m4s .mp4 .m4v .cmfv .webm .m4a .cmfa .aac .mp3 .vtt")

// IsStreamFile reports whether a path names a manifest, a segment or subtitles.
func IsStreamFile(path string) bool {
	return slices.Contains(streamExtensions, mediatype.Extension(path))
}

// IsManifest reports whether a path names an HLS playlist or a DASH manifest.
func IsManifest(path string) bool {
	return IsStreamFile(path) && mediatype.KindOf(path) == mediatype.Manifest
}

// ContentType goes by a path's extension.
func ContentType(path string) string {
	if IsStreamFile(path) {
		contentType, _ := mediatype.ByName(path)
		return contentType
	}
	return cmp.Or(mime.TypeByExtension(mediatype.Extension(path)), "application/octet-stream")
}

// IsActiveContent is true of pages, scripts and styles, which a volunteer could use to take over the publisher's site.
func IsActiveContent(contentType string) bool {
	kind, _, _ := mime.ParseMediaType(contentType)
	return strings.Contains(kind, "html") || strings.Contains(kind, "script") || strings.HasSuffix(kind, "/xml") ||
		kind == "text/css" || kind == "image/svg+xml" || kind == "application/wasm"
}
