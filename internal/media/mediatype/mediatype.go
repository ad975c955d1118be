// Package mediatype is the table of the file types that make up a video.
package mediatype

import (
	"path"
	"strings"
)

// Kind is the part that a file plays in a video.
type Kind int

// The kinds. Media is sound, picture or both.
const (
	Other Kind = iota
	Media
	Manifest
	Subtitles
)

// The first row with a type gives its extension, and the first with an extension gives its type.
var table = []struct {
	extension, mediaType string
	kind                 Kind
}{
	{".mp4", "video/mp4", Media},
	{".mp4", "application/mp4", Media},
	{".m4v", "video/mp4", Media},
	{".cmfv", "video/mp4", Media},
	{".m4a", "audio/mp4", Media},
	{".cmfa", "audio/mp4", Media},
	{".m4s", "video/iso.segment", Media},
	{".ts", "video/mp2t", Media},
	{".webm", "video/webm", Media},
	{".webm", "audio/webm", Media},
	{".weba", "audio/webm", Media},
	{".mkv", "video/x-matroska", Media},
	{".mov", "video/quicktime", Media},
	{".3gp", "video/3gpp", Media},
	{".ogv", "video/ogg", Media},
	{".ogg", "audio/ogg", Media},
	{".opus", "audio/ogg", Media},
	{".mp3", "audio/mpeg", Media},
	{".aac", "audio/aac", Media},
	{".ac3", "audio/ac3", Media},
	{".ec3", "audio/eac3", Media},
	{".flac", "audio/flac", Media},
	{".wav", "audio/wav", Media},
	{".m3u8", "application/vnd.apple.mpegurl", Manifest},
	{".m3u", "audio/mpegurl", Manifest},
	{".mpd", "application/dash+xml", Manifest},
	{".vtt", "text/vtt", Subtitles},
}

// Extension returns that of a path, in lower case and with its dot.
func Extension(name string) string { return strings.ToLower(path.Ext(name)) }

// ByName goes by a path's extension. It returns "" and Other for one that is not in the table.
func ByName(name string) (mediaType string, kind Kind) {
	extension := Extension(name)
	for _, row := range table {
		if row.extension == extension {
			return row.mediaType, row.kind
		}
	}
	return "", Other
}

// KindOf goes by a path's extension.
func KindOf(name string) Kind {
	_, kind := ByName(name)
	return kind
}

// Parse returns the type in a Content-Type, in lower case and without its parameters.
func Parse(contentType string) string {
	mediaType, _, _ := strings.Cut(contentType, ";")
	return strings.ToLower(strings.TrimSpace(mediaType))
}

// ExtensionFor returns the usual extension of a Content-Type, or "".
func ExtensionFor(contentType string) string {
	mediaType := Parse(contentType)
	for _, row := range table {
		if row.mediaType == mediaType {
			return row.extension
		}
	}
	return ""
}

// KindOfType goes by a Content-Type. It knows more types than the table, since servers have many names for a manifest.
func KindOfType(contentType string) Kind {
	switch mediaType := Parse(contentType); {
	case strings.Contains(mediaType, "mpegurl"), strings.Contains(mediaType, "dash+xml"), strings.HasSuffix(mediaType, "dash.mpd"):
		return Manifest
	case strings.HasPrefix(mediaType, "video/"), strings.HasPrefix(mediaType, "audio/"), mediaType == "application/mp4":
		return Media
	case mediaType == "text/vtt":
		return Subtitles
	}
	return Other
}
