package httpcache

import (
	"cmp"
	"net/http"
	"path"
	"slices"
	"strings"
)

var (
	extensionsByType = map[string]string{
		"video/mp4": ".mp4", "audio/mp4": ".m4a", "video/webm": ".webm", "audio/webm": ".weba", "video/mp2t": ".ts",
		"audio/mpeg": ".mp3", "audio/aac": ".aac", "audio/ogg": ".ogg", "video/ogg": ".ogv", "audio/flac": ".flac",
		"video/quicktime": ".mov", "video/x-matroska": ".mkv", "video/iso.segment": ".m4s", "audio/wav": ".wav", "application/mp4": ".mp4",
	}
	mediaExtensions = []string{
		".mp4", ".m4a", ".m4v", ".m4s", ".cmfv", ".cmfa", ".webm", ".weba", ".ts", ".mp3", ".aac", ".ac3", ".ec3", ".ogg", ".ogv", ".opus",
		".flac", ".mov", ".mkv", ".wav",
	}
	manifestExtensions = []string{".m3u8", ".m3u", ".mpd"}
	pageExtensions     = []string{
		".html", ".htm", ".js", ".mjs", ".wasm", ".css", ".json", ".xml", ".txt", ".png", ".jpg", ".jpeg", ".gif", ".svg", ".webp",
		".ico", ".woff", ".woff2", ".vtt", ".webvtt", ".srt", ".pdf",
	}
	// pageTypes are parts of the names of types that a browser runs or shows. No manifest can make them media.
	pageTypes = []string{"html", "script", "json", "css", "xml", "wasm", "pdf", "vtt", "image/", "font/", "multipart/"}
)

func typeOf(header http.Header) string {
	mediaType, _, _ := strings.Cut(header.Get("Content-Type"), ";")
	return strings.ToLower(strings.TrimSpace(mediaType))
}

func (q question) extension() string { return strings.ToLower(path.Ext(q.path)) }

// namesManifest goes by the URL, the type and earlier manifests. Only the body can say for sure.
func (q question) namesManifest(response http.Header) bool {
	mediaType := typeOf(response)
	return q.role == playlistRole || slices.Contains(manifestExtensions, q.extension()) ||
		strings.Contains(mediaType, "mpegurl") || strings.Contains(mediaType, "dash+xml") || strings.HasSuffix(mediaType, "dash.mpd")
}

// mayHideManifest reports whether a response is worth reading for one, as scripts serve them under any name.
func (q question) mayHideManifest(response http.Header) bool {
	vague := slices.Contains([]string{"", "text/plain", "text/xml", "application/xml", "application/octet-stream"}, typeOf(response))
	return q.namesManifest(response) || vague && q.role == unlisted && !slices.Contains(mediaExtensions, q.extension())
}

// mediaExtension returns the file extension of audio or video, or "" for anything else.
func (q question) mediaExtension(response http.Header) string {
	mediaType, named := typeOf(response), ""
	if slices.Contains(mediaExtensions, q.extension()) {
		named = q.extension()
	}
	encoding := response.Get("Content-Encoding")
	switch {
	case q.namesManifest(response), encoding != "" && !strings.EqualFold(encoding, "identity"):
		return ""
	case strings.HasPrefix(mediaType, "video/"), strings.HasPrefix(mediaType, "audio/"), mediaType == "application/mp4":
		return cmp.Or(named, extensionsByType[mediaType], ".bin")
	case slices.Contains(pageExtensions, q.extension()), slices.ContainsFunc(pageTypes, func(part string) bool { return strings.Contains(mediaType, part) }):
		return ""
	case q.role.isMedia(): // servers that know no better call .ts text
		return cmp.Or(named, ".bin")
	case mediaType == "" || strings.HasSuffix(mediaType, "/octet-stream"):
		return named
	}
	return ""
}

// mayBeMedia is false if the URL shows that it is something else.
func (q question) mayBeMedia() bool {
	return !slices.Contains(pageExtensions, q.extension()) && !q.namesManifest(nil) && !strings.HasSuffix(q.path, "/")
}

// isKnownMedia reports whether a manifest, the extension or the player says so. The campus hears of nothing else beforehand.
func (q question) isKnownMedia() bool {
	// ffmpeg and VLC send Icy-MetaData.
	fromPlayer := q.fromMediaElement() || hasAny(q.header, "Icy-Metadata")
	return q.mayBeMedia() && (q.role.isMedia() || slices.Contains(mediaExtensions, q.extension()) || fromPlayer)
}

// fromMediaElement reports whether a browser's <video> or <audio> made the request. Over plain HTTP there is no
// Sec-Fetch-Dest, but Firefox has its Accept, Chromium its Accept-Encoding and Safari its session.
func (q question) fromMediaElement() bool {
	kind, _, _ := strings.Cut(q.header.Get("Accept"), "/")
	elements := []string{"video", "audio"}
	return slices.Contains(elements, q.header.Get("Sec-Fetch-Dest")) || slices.Contains(elements, kind) ||
		q.header.Get("Accept-Encoding") == "identity;q=1, *;q=0" || hasAny(q.header, "X-Playback-Session-Id")
}
