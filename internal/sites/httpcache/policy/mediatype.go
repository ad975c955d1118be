package policy

import (
	"cmp"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/internal/media/mediatype"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/streams"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

var (
	pageExtensions = []string{
		".html", ".htm", ".js", ".mjs", ".wasm", ".css", ".json", ".xml", ".txt", ".png", ".jpg", ".jpeg", ".gif", ".svg", ".webp",
		".ico", ".woff", ".woff2", ".vtt", ".webvtt", ".srt", ".pdf",
	}
	downloadTypes = []string{"", "octet-stream", "octetstream", "download", "force-download", "forcedownload", "binary", "unknown"}
	// pageTypes are parts of the names of types that a browser runs or shows. No manifest can make them media.
	pageTypes = []string{"html", "script", "json", "css", "xml", "wasm", "pdf", "vtt", "image/", "font/", "multipart/"}
)

func typeOf(header http.Header) string { return mediatype.Parse(header.Get("Content-Type")) }

func (q Request) extension() string { return mediatype.Extension(q.Path) }

func (q Request) hasMediaName() bool { return mediatype.KindOf(q.Path) == mediatype.Media }

// NamesManifest goes by the URL, the type and earlier manifests. Only the body can say for sure.
func (q Request) NamesManifest(response http.Header) bool {
	return q.Role == streams.Playlist || mediatype.KindOf(q.Path) == mediatype.Manifest ||
		mediatype.KindOfType(typeOf(response)) == mediatype.Manifest
}

// MayHideManifest reports whether a response is worth reading for one, as scripts serve them under any name.
func (q Request) MayHideManifest(response http.Header) bool {
	vague := slices.Contains([]string{"", "text/plain", "text/xml", "application/xml", "application/octet-stream"}, typeOf(response))
	return q.NamesManifest(response) || vague && q.Role == streams.Unlisted && !q.hasMediaName()
}

// MediaExtension returns the file extension of audio or video, or "" for anything else.
func (q Request) MediaExtension(response http.Header) string {
	mediaType, named := typeOf(response), ""
	if q.hasMediaName() {
		named = q.extension()
	}
	encoding := response.Get("Content-Encoding")
	switch {
	case q.NamesManifest(response), encoding != "" && !strings.EqualFold(encoding, "identity"):
		return ""
	case mediatype.KindOfType(mediaType) == mediatype.Media:
		return cmp.Or(named, mediatype.ExtensionFor(mediaType), ".bin")
	case slices.Contains(pageExtensions, q.extension()),
		slices.ContainsFunc(pageTypes, func(part string) bool { return strings.Contains(mediaType, part) }):
		return ""
	case q.Role.IsMedia(): // servers that know no better call .ts text
		return cmp.Or(named, ".bin")
	case IsDownload(response):
		return cmp.Or(named, attachedExtension(response), q.Sniffed)
	}
	return ""
}

// IsDownload reports whether a response's type says only that it is to be saved.
func IsDownload(response http.Header) bool {
	_, subtype, _ := strings.Cut(typeOf(response), "/")
	return slices.Contains(downloadTypes, strings.TrimPrefix(subtype, "x-"))
}

// attachedExtension returns that of the file name in Content-Disposition, if it is media's.
func attachedExtension(response http.Header) string {
	disposition := response.Get("Content-Disposition")
	_, parameters, err := mime.ParseMediaType(disposition)
	name := parameters["filename"]
	if err != nil { // servers leave out the quotes round a name with spaces
		name = strings.TrimRight(disposition, `"; `)
	}
	if mediatype.KindOf(name) != mediatype.Media {
		return ""
	}
	return mediatype.Extension(name)
}

// MayBeMedia is false if the URL shows that it is something else.
func (q Request) MayBeMedia() bool {
	return !slices.Contains(pageExtensions, q.extension()) && !q.NamesManifest(nil) && !strings.HasSuffix(q.Path, "/")
}

// IsKnownMedia reports whether a manifest, the extension or the player says so. The campus hears of nothing else beforehand.
func (q Request) IsKnownMedia() bool {
	// ffmpeg and VLC send Icy-MetaData.
	fromPlayer := q.FromMediaElement() || rfc9111.HasField(q.Header, "Icy-Metadata")
	return q.MayBeMedia() && (q.Role.IsMedia() || q.hasMediaName() || fromPlayer)
}

// FromMediaElement reports whether a browser's <video> or <audio> made the request. Over plain HTTP there is no
// Sec-Fetch-Dest, but Firefox has its Accept, Chromium its Accept-Encoding and Safari its session.
func (q Request) FromMediaElement() bool {
	kind, _, _ := strings.Cut(q.Header.Get("Accept"), "/")
	elements := []string{"video", "audio"}
	return slices.Contains(elements, q.Header.Get("Sec-Fetch-Dest")) || slices.Contains(elements, kind) ||
		q.Header.Get("Accept-Encoding") == "identity;q=1, *;q=0" || rfc9111.HasField(q.Header, "X-Playback-Session-Id")
}
