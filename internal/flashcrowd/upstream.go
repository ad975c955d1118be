package flashcrowd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

const (
	// briefLife collapses a crowd's requests for what must always be revalidated, such as a live playlist.
	briefLife = 250 * time.Millisecond
	// privateLife is how long a path that could not be shared is passed without another try.
	privateLife     = 10 * time.Second
	maxSpooledBytes = maxSegmentBytes
	upstreamTimeout = time.Minute
	maxKnownPaths   = 100_000
)

// upstream fronts an existing server. It shares only what that server gives to a stranger, and passes the rest.
type upstream struct {
	base      *url.URL
	transport http.RoundTripper
	spool     *shelf
	known     *lru.Map[string, fetched]
	flights   singleflight.Group
	proxy     httputil.ReverseProxy
}

// fetched is the server's latest answer for a path. With no Digest, it is not shared.
type fetched struct {
	file
	at   time.Time
	said http.Header
}

// lasting returns the fields that a 304 may leave out and that still decide a shared file's fate.
func lasting(header http.Header) http.Header {
	kept := http.Header{}
	for _, name := range []string{"Cache-Control", "Expires", "Etag", "Last-Modified"} {
		if values := header[name]; values != nil {
			kept[name] = values
		}
	}
	return kept
}

func newUpstream(base *url.URL, transport http.RoundTripper, spool *shelf, log *slog.Logger) *upstream {
	return &upstream{base: base, transport: transport, spool: spool, known: lru.New[string, fetched](maxKnownPaths), proxy: httputil.ReverseProxy{
		Transport: transport, FlushInterval: -1, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
		Rewrite: func(p *httputil.ProxyRequest) {
			p.SetURL(base)
			p.SetXForwarded()
			p.Out.URL.RawQuery = foreignQuery(p.In.URL.RawQuery) // as it came, since it may be signed
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			log.Debug("the upstream server did not answer", "cause", err)
			http.Error(w, "The server behind this one did not answer.", http.StatusBadGateway)
		},
	}}
}

func (u *upstream) indexesNear(string) []string { return nil }

func (u *upstream) pass(w http.ResponseWriter, r *http.Request) {
	if !httpserve.SpendHop(w, r) {
		u.proxy.ServeHTTP(httpserve.Duplex(w, r))
	}
}

// passes takes any query for a credential, since a signed URL looks like any other.
func (u *upstream) passes(r *http.Request, public bool) bool {
	return r.Header.Get("Authorization") != "" || r.Header.Get("Upgrade") != "" || foreignQuery(r.URL.RawQuery) != "" || hasForeignCookie(r) && !public
}

func (u *upstream) open(ctx context.Context, path string) (*file, error) {
	known, _ := u.known.Get(path)
	if time.Since(known.at) < known.life {
		if opened, err := u.reopen(known); opened != nil || known.Digest == "" {
			return opened, err
		}
	}
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case flight := <-u.flights.DoChan(path, func() (any, error) { return nil, u.refresh(path) }):
		if flight.Err != nil {
			return nil, flight.Err
		}
	}
	known, _ = u.known.Get(path)
	return u.reopen(known)
}

func (u *upstream) reopen(known fetched) (*file, error) {
	known.body = u.spool.open(known.Digest, time.Time{})
	if known.body == nil {
		return nil, errNotShared
	}
	return &known.file, nil
}

// refresh has its own deadline, so that the first viewer leaving does not fail the rest.
func (u *upstream) refresh(path string) error {
	ctx, cancel := context.WithTimeout(context.Background(), upstreamTimeout)
	defer cancel()
	r, err := http.NewRequestWithContext(ctx, http.MethodGet, link(strings.TrimSuffix(u.base.String(), "/"), path, ""), nil)
	if err != nil {
		return err
	}
	known, _ := u.known.Get(path)
	if held, _ := u.reopen(known); held != nil {
		held.body.Close()
		if tag := known.said.Get("Etag"); tag != "" {
			r.Header.Set("If-None-Match", tag)
		} else if modified := known.said.Get("Last-Modified"); modified != "" && !isIndex(path) {
			r.Header.Set("If-Modified-Since", modified)
		}
	}
	response, err := u.transport.RoundTrip(r)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	confirmed := response.StatusCode == http.StatusNotModified && known.Digest != ""
	if confirmed {
		// The file is judged again, with the fields of the 304 in place of the old ones (RFC 9111 §4.3.4).
		for name, values := range known.said {
			if response.Header[name] == nil {
				response.Header[name] = values
			}
		}
		response.StatusCode, response.ContentLength = http.StatusOK, known.Size
	}
	switch life, public, shared := judge(path, response); {
	case !shared:
		known = fetched{file: file{life: life}}
	case confirmed:
		known.life = life
		known.public = public
		known.said = lasting(response.Header)
		known.CacheControl = strings.Join(response.Header.Values("Cache-Control"), ", ")
	default:
		known = fetched{file: file{life: life, public: public}, said: lasting(response.Header)}
		if known.content, err = u.keep(path, response); errors.Is(err, errNotShared) {
			known.life = privateLife
		} else if err != nil {
			return err
		}
	}
	known.at = time.Now()
	u.known.Set(path, known)
	return nil
}

func (u *upstream) keep(path string, response *http.Response) (content, error) {
	room := response.ContentLength
	if room < 0 {
		room = min(maxSpooledBytes, u.spool.limit/4)
	}
	// One byte more shows a body that goes on, and makes the reader report one that was cut.
	digest, size, err := u.spool.put(response.Body, room+1, "", time.Time{})
	if errors.Is(err, errShelfFull) || size > room {
		return content{}, errNotShared
	} else if err != nil {
		return content{}, fmt.Errorf("reading from the upstream server: %w", err)
	}
	kept := content{
		Path: path, Size: size, Digest: digest, Tag: `"` + digest[:24] + `"`,
		Type: cmp.Or(response.Header.Get("Content-Type"), typeOf(path)), CacheControl: strings.Join(response.Header.Values("Cache-Control"), ", "),
	}
	if !isIndex(path) {
		kept.Modified, _ = http.ParseTime(response.Header.Get("Last-Modified")) // zero if it has none
	}
	return kept, nil
}

// judge says whether the answer to a stranger may be given to everyone, and for how long that verdict stands.
func judge(path string, response *http.Response) (life time.Duration, public, shared bool) {
	header := response.Header
	said := map[string]string{}
	for _, item := range tokens(header, "Cache-Control") {
		name, value, _ := strings.Cut(item, "=")
		said[name] = cmp.Or(strings.Trim(value, `"`), "0")
	}
	maxAge := cmp.Or(said["s-maxage"], said["max-age"])
	varies := slices.ContainsFunc(tokens(header, "Vary"), func(name string) bool { return name != "origin" && name != "accept-encoding" })
	switch {
	case response.StatusCode == http.StatusNotFound || response.StatusCode >= http.StatusInternalServerError:
		return briefLife, false, false
	// Live servers mark playlists no-store to keep them fresh, not secret.
	case response.StatusCode != http.StatusOK, said["private"] != "", said["no-store"] != "" && !isIndex(path), varies,
		header.Get("Set-Cookie") != "", header.Get("Content-Encoding") != "", response.ContentLength > maxSpooledBytes,
		// Where only the end of the connection ends the body, a cut one would be sealed as whole.
		response.ContentLength < 0 && response.ProtoMajor < 2 && len(response.TransferEncoding) == 0,
		// A page's other headers, such as its security policy, would be lost.
		strings.Contains(header.Get("Content-Type"), "html"),
		!isMedia(path) && maxAge+header.Get("Etag")+header.Get("Last-Modified") == "":
		return privateLife, false, false
	case isIndex(path), said["no-cache"] != "":
		life = briefLife
	case maxAge != "" || header["Expires"] != nil:
		life = min(max(freshFor(maxAge, header), briefLife), mediaLife)
	default:
		life = otherLife
	}
	return life, said["public"]+said["s-maxage"] != "", true
}

// freshFor returns what is left of a stated lifetime (RFC 9111 §4.2). A malformed one has run out.
func freshFor(maxAge string, header http.Header) time.Duration {
	seconds := func(text string) time.Duration {
		n, _ := strconv.ParseUint(text, 10, 31)
		return time.Duration(n) * time.Second
	}
	lifetime := seconds(maxAge)
	if expires, err := http.ParseTime(header.Get("Expires")); maxAge == "" && err == nil {
		date, err := http.ParseTime(header.Get("Date"))
		if err != nil {
			date = time.Now()
		}
		lifetime = max(expires.Sub(date), 0)
	}
	return lifetime - seconds(header.Get("Age"))
}

func tokens(header http.Header, name string) []string {
	return strings.FieldsFunc(strings.ToLower(strings.Join(header.Values(name), ",")), func(r rune) bool { return r == ',' || r == ' ' || r == '\t' })
}
