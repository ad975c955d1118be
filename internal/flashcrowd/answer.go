package flashcrowd

import (
	"io"
	"mime"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// What viewers and mediators see.
const (
	// ownFolder holds the steering manifest on an origin, and each origin's files on a surrogate.
	ownFolder = "/.potluck/"
	// tokenName is the query parameter and the cookie that name a viewer's server, or else hold a mark.
	tokenName = "potluck"
	// The marks keep redirects from looping. markSent and the file's tag are on the origin's redirects.
	// A surrogate that cannot serve such a request answers with markHere, which the origin always serves.
	markSent = "sent-"
	markHere = "here"
	// markFull asks the origin for another server.
	markFull = "full"

	originHeader   = "Potluck-Origin"
	mediatorHeader = "Potluck-Mediator"
	serversHeader  = "Potluck-Servers"
	sealHeader     = "Potluck-Seal"
	paceHeader     = "Potluck-Pace"
	qualityHeader  = "Potluck-Quality"
)

func isRead(r *http.Request) bool { return r.Method == http.MethodGet || r.Method == http.MethodHead }

func isMediated(r *http.Request) bool { return r.Header.Get(mediatorHeader) != "" }

// wantsWhole is true of ffmpeg's requests too, which always carry a range.
func wantsWhole(r *http.Request) bool {
	ranges := r.Header.Get("Range")
	return ranges == "" || ranges == "bytes=0-"
}

// cleanPath returns the one spelling of a request's path, or "" if no file can have it.
func cleanPath(requested string) string {
	if len(requested) > maxPathBytes || !strings.HasPrefix(requested, "/") || strings.ContainsAny(requested, "\x00\\") || !utf8.ValidString(requested) {
		return ""
	}
	clean := path.Clean(requested)
	if strings.HasSuffix(requested, "/") && clean != "/" {
		clean += "/"
	}
	return clean
}

// foreignQuery returns a query without the token.
func foreignQuery(query string) string {
	return strings.Join(slices.DeleteFunc(strings.Split(query, "&"), func(part string) bool { return strings.HasPrefix(part, tokenName+"=") }), "&")
}

func hasForeignCookie(r *http.Request) bool {
	return slices.ContainsFunc(r.Header.Values("Cookie"), func(line string) bool {
		return !strings.HasPrefix(line, tokenName+"=") || strings.Contains(line, ";")
	})
}

// link returns the URL of a path under a base, with a token if there is one.
func link(base, path, token string) string {
	return withToken(base+(&url.URL{Path: path}).EscapedPath(), token)
}

func withToken(uri, token string) string {
	switch {
	case token == "":
		return uri
	case strings.Contains(uri, "?"):
		return uri + "&" + tokenName + "=" + token
	}
	return uri + "?" + tokenName + "=" + token
}

// allowAnyPage opens an answer to every page, since it is public. After a redirect
// a page's origin is "null", and one that sends credentials cannot accept "*".
func allowAnyPage(header http.Header, r *http.Request) {
	header.Set("Vary", "Origin")
	header.Set("Access-Control-Allow-Origin", "*")
	header.Set("Access-Control-Expose-Headers", "Content-Length, Content-Range, Date, ETag, "+qualityHeader)
	if page := r.Header.Get("Origin"); page != "" {
		header.Set("Access-Control-Allow-Origin", page)
		header.Set("Access-Control-Allow-Credentials", "true")
	}
}

func answerPreflight(w http.ResponseWriter, r *http.Request) {
	allowAnyPage(w.Header(), r)
	w.Header().Set("Access-Control-Allow-Methods", "GET, HEAD")
	w.Header().Set("Access-Control-Allow-Headers", strings.Join(r.Header.Values("Access-Control-Request-Headers"), ", "))
	w.Header().Set("Access-Control-Max-Age", "7200")
	w.WriteHeader(http.StatusNoContent)
}

// isActive is true of pages, scripts and styles, which a volunteer could use to take over the publisher's site.
func isActive(contentType string) bool {
	kind, _, _ := mime.ParseMediaType(contentType)
	return strings.Contains(kind, "html") || strings.Contains(kind, "script") || strings.HasSuffix(kind, "/xml") ||
		kind == "text/css" || kind == "image/svg+xml" || kind == "application/wasm"
}

// serving is how one request is answered.
type serving struct {
	content
	standsIn bool
	plays    time.Duration
	markup   float64
	pace     float64
}

// serve applies a restriction to a request. Only a whole segment is replaced:
// a range may continue bytes that the viewer has, and so may a revalidation.
func (s *seal) serve(r *http.Request, restricted bool) serving {
	how := serving{content: s.content, plays: s.Plays, markup: 1}
	if !restricted {
		return how
	}
	if s.StandIn != nil && wantsWhole(r) && (s.Index || r.Header.Get("If-None-Match") != s.Tag) {
		how.content, how.standsIn = *s.StandIn, true
	}
	how.pace, how.markup = s.Pace, max(1, float64(s.Full)/float64(max(how.Size, 1)))
	return how
}

// describe sets an answer's headers. A stand-in has no validator and may not be stored, so no cache can take it for the real thing.
func (how serving) describe(header http.Header) {
	header.Set("Content-Type", how.Type)
	header.Set("X-Content-Type-Options", "nosniff")
	if how.standsIn {
		header.Set("Cache-Control", "no-store")
		header.Set(qualityHeader, "low")
		return
	}
	header.Set("Etag", how.Tag)
	if how.CacheControl != "" {
		header.Set("Cache-Control", how.CacheControl)
	}
	if !how.Modified.IsZero() {
		header.Set("Last-Modified", how.Modified.UTC().Format(http.TimeFormat))
	}
}

// asked returns how many bytes of the file a request wants.
func (how serving) asked(r *http.Request) (size int64) {
	since, _ := http.ParseTime(r.Header.Get("If-Modified-Since"))
	ranges, ranged := byterange.Parse(r.Header.Get("Range"))
	switch {
	case r.Method != http.MethodGet:
		return 0
	case how.standsIn:
		return how.Size
	case r.Header.Get("If-None-Match") == how.Tag && how.Tag != "", !how.Modified.IsZero() && how.Modified.Unix() <= since.Unix():
		return 0
	case !ranged:
		return how.Size
	}
	for _, span := range byterange.Resolve(ranges, how.Size) {
		size += span.Len()
	}
	return min(size, how.Size)
}

// accept counts a request as load at once, though the file may still have to be fetched.
func (o *outlet) accept(w http.ResponseWriter, r *http.Request, how serving) *transfer {
	t := o.toViewer(w, r)
	t.plays, t.markup, t.pace = how.plays, how.markup, how.pace
	t.ask(how.asked(r))
	return t
}

// answer writes the file.
func (t *transfer) answer(r *http.Request, how serving, body io.ReadSeeker) {
	t.begin()
	defer t.end()
	how.describe(t.Header())
	if !how.standsIn {
		http.ServeContent(t, r, "", how.Modified, body)
		return
	}
	t.StandIns.Add(1)
	t.Header().Set("Content-Length", strconv.FormatInt(how.Size, 10))
	if r.Method == http.MethodGet {
		io.Copy(t, body) // with its length declared, a cut body cannot look whole
	}
}

// passingWriter counts another server's answer as load once its length is known.
type passingWriter struct {
	*transfer
	method string
}

func (w passingWriter) WriteHeader(status int) {
	if length, err := strconv.ParseInt(w.Header().Get("Content-Length"), 10, 64); err == nil && w.method == http.MethodGet {
		w.ask(length)
	}
	w.transfer.WriteHeader(status)
}
