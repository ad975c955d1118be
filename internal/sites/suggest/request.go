package suggest

import (
	"hash/maphash"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/media/mediatype"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/streams"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/har"
)

const (
	// digestBytes is how much of a body is compared. Smaller files prove nothing, since lectures often have equal init segments.
	digestBytes = 4 << 10
	// A page's chimes and blank videos are no longer than these.
	maxChimeBytes      = 200 << 10
	maxBlankVideoBytes = 4 << 10
)

// request is one that was answered with media or a manifest. It has no Body.
type request struct {
	har.Entry
	by   *Recording
	host string
	kind mediatype.Kind
	// listed says that a manifest has it as a segment.
	listed bool
	// length is that of the whole file, or 0 if it is unknown. offset is where the body starts in it.
	length, offset int64
	// digest is that of the body's start, or 0 if the browser did not save it.
	digest uint64
}

func newRequest(by *Recording, e har.Entry, host string, kind mediatype.Kind) *request {
	q := &request{Entry: e, by: by, host: host, kind: kind, listed: by.listed.has(addressOf(e.URL))}
	q.Body = nil
	if e.Status == http.StatusOK && !q.compressed() {
		q.length, _ = strconv.ParseInt(e.Response.Get("Content-Length"), 10, 64)
	} else if span, length, ok := byterange.Carried(&http.Response{StatusCode: e.Status, Header: e.Response, ContentLength: -1}); ok {
		q.offset = span.Start
		q.length = length
	}
	q.length = max(q.length, 0)
	// Firefox saves a body whose type is text as text, which changes its bytes.
	if len(e.Body) >= digestBytes && !utf8.Valid(e.Body) {
		q.digest = maphash.Bytes(seed, e.Body[:digestBytes])
	}
	return q
}

// kindOf returns Media, Manifest or Other, as the cache will judge the response.
func kindOf(e har.Entry, listed bool) mediatype.Kind {
	q := policy.Request{Header: e.Request, Path: e.URL.Path, Sniffed: mediatype.Sniff(e.Body)}
	if listed {
		q.Role = streams.Segment
	}
	// The browser has undone any compression.
	response := e.Response.Clone()
	response.Del("Content-Encoding")
	switch {
	case q.MayHideManifest(response) && manifest.Sniff(e.Body) != "", q.NamesManifest(response) && len(e.Body) == 0:
		return mediatype.Manifest
	case q.MediaExtension(response) != "":
		return mediatype.Media
	case policy.IsDownload(response) && q.FromMediaElement(): // Chromium saves no first bytes of a download that was given up
		return mediatype.Media
	}
	return mediatype.Other
}

// isPageEffect reports whether it is a sound or a placeholder of the page, whose host carries no lecture.
func (q *request) isPageEffect() bool {
	if q.listed || q.length == 0 {
		return false
	}
	switch mediatype.Extension(q.URL.Path) {
	case ".mp3", ".wav", ".ogg":
		return q.length <= maxChimeBytes
	}
	return q.length <= maxBlankVideoBytes && policy.Request{Header: q.Request}.FromMediaElement()
}

func (q *request) compressed() bool {
	encoding := q.Response.Get("Content-Encoding")
	return encoding != "" && !strings.EqualFold(encoding, "identity")
}

// size returns roughly the memory that it takes.
func (q *request) size() int {
	const perField = 100
	size := 2 * len(q.URL.String())
	for _, header := range []http.Header{q.Request, q.Response} {
		for name, values := range header {
			for _, value := range values {
				size += len(name) + len(value) + perField
			}
		}
	}
	return size
}

// parameter is one part of a query, decoded. A bare one has only a value.
type parameter struct{ name, value string }

// maxParameters is how many of a query's are looked at.
const maxParameters = 64

func parametersOf(query string) (all []parameter) {
	unescape := func(text string) string {
		if decoded, err := url.PathUnescape(text); err == nil {
			return decoded
		}
		return text
	}
	for text := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(text, "=")
		switch {
		case len(all) == maxParameters:
			return all
		case text == "":
		case strings.Trim(value, "=") == "": // base64 may end in =
			all = append(all, parameter{value: text})
		default:
			all = append(all, parameter{unescape(name), unescape(value)})
		}
	}
	return all
}

func valueOf(all []parameter, name string) string {
	for _, p := range all {
		if p.name == name {
			return p.value
		}
	}
	return ""
}
