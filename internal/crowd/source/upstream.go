package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/crowd/blobstore"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

const upstreamTimeout = time.Minute

// Upstream is a caching reverse proxy. It shares only what its server gives to a request with no credentials, and passes the rest.
type Upstream struct {
	base      *url.URL
	transport http.RoundTripper
	spool     *blobstore.Store
	entries   *lru.Map[string, entry] // by path
	flights   singleflight.Group
	proxy     httputil.ReverseProxy
}

// entry is the server's latest response for a path. With no Digest, the path is passed until the entry expires.
type entry struct {
	File
	fetched time.Time
	// header has the fields that a 304 may leave out, and that decide whether the file is still shared.
	header http.Header
}

// NewUpstream returns an Upstream for the server at base, which keeps files in spool.
func NewUpstream(base *url.URL, transport http.RoundTripper, spool *blobstore.Store, log *slog.Logger) *Upstream {
	u := &Upstream{base: base, transport: transport, spool: spool, entries: lru.New[string, entry](MaxKnownPaths)}
	u.proxy = httputil.ReverseProxy{
		Transport:     transport,
		FlushInterval: -1,
		ErrorLog:      slog.NewLogLogger(log.Handler(), slog.LevelDebug),
		Rewrite: func(p *httputil.ProxyRequest) {
			p.SetURL(base)
			p.SetXForwarded()
			p.Out.URL.RawQuery = protocol.WithoutToken(p.In.URL.RawQuery) // as it came, since it may be signed
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			log.Debug("the upstream server did not answer", "cause", err)
			http.Error(w, "The server behind this one did not answer.", http.StatusBadGateway)
		},
	}
	return u
}

// ManifestsNear returns nothing, because a server's folders cannot be listed.
func (u *Upstream) ManifestsNear(string) []string { return nil }

// MustPass treats any query as a credential, since a signed URL looks like any other.
func (u *Upstream) MustPass(r *http.Request, public bool) bool {
	return r.Header.Get("Authorization") != "" || r.Header.Get("Upgrade") != "" ||
		protocol.WithoutToken(r.URL.RawQuery) != "" || protocol.HasOtherCookie(r) && !public
}

// Pass relays a request to the server.
func (u *Upstream) Pass(w http.ResponseWriter, r *http.Request) {
	if !httpserve.SpendHop(w, r) {
		u.proxy.ServeHTTP(httpserve.Duplex(w, r))
	}
}

// Open implements Source. Concurrent misses for a path share one request.
func (u *Upstream) Open(ctx context.Context, path string) (*File, error) {
	e, _ := u.entries.Get(path)
	if time.Since(e.fetched) < e.TTL {
		file, err := u.openSpooled(e)
		evicted := err != nil && e.Digest != ""
		if !evicted {
			return file, err
		}
	}
	flight := u.flights.DoChan(path, func() (any, error) { return nil, u.refresh(path) })
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case result := <-flight:
		if result.Err != nil {
			return nil, result.Err
		}
	}
	e, _ = u.entries.Get(path)
	return u.openSpooled(e)
}

func (u *Upstream) openSpooled(e entry) (*File, error) {
	file := e.File
	file.Body = u.spool.Open(e.Digest, time.Time{})
	if file.Body == nil {
		return nil, protocol.ErrNotShared
	}
	return &file, nil
}

// refresh has its own deadline, so that the first viewer leaving does not fail the rest.
func (u *Upstream) refresh(path string) error {
	ctx, cancel := context.WithTimeout(context.Background(), upstreamTimeout)
	defer cancel()
	e, _ := u.entries.Get(path)
	response, err := u.request(ctx, path, e)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	revalidated := response.StatusCode == http.StatusNotModified && e.Digest != ""
	if revalidated {
		// The fields of a 304 can end the sharing of a file (RFC 9111 §4.3.4).
		updated := rfc9111.Response{Header: e.header}.Updated(rfc9111.Response{Header: response.Header})
		response.Header = updated.Header
		response.StatusCode = http.StatusOK
		response.ContentLength = e.Size
	}

	ttl, shared := cachePolicy(path, response)
	next := entry{File: File{TTL: ttl}}
	if shared {
		next.FileInfo = e.FileInfo
		if !revalidated {
			next.FileInfo, err = u.store(path, response)
		}
		switch {
		case errors.Is(err, protocol.ErrNotShared):
			next.TTL = hitForPassTTL
		case err != nil:
			return err
		default:
			next.setCacheFields(response.Header)
		}
	}
	next.fetched = time.Now()
	u.entries.Set(path, next)
	return nil
}

// request is conditional if the stored file is still in the spool.
func (u *Upstream) request(ctx context.Context, path string, stored entry) (*http.Response, error) {
	base := strings.TrimSuffix(u.base.String(), "/")
	r, err := http.NewRequestWithContext(ctx, http.MethodGet, protocol.FileURL(base, path), nil)
	if err != nil {
		return nil, err
	}
	if file, err := u.openSpooled(stored); err == nil {
		file.Body.Close()
		rfc9111.AskIfChanged(r.Header, rfc9111.Response{Code: http.StatusOK, Header: stored.header})
		// A date is only the second choice, and a playlist may change twice in one second.
		if r.Header.Get("If-None-Match") != "" || protocol.IsManifest(path) {
			r.Header.Del("If-Modified-Since")
		}
	}
	return u.transport.RoundTrip(r)
}

// store puts a body in the spool. It returns protocol.ErrNotShared for one that does not fit.
func (u *Upstream) store(path string, response *http.Response) (protocol.FileInfo, error) {
	limit := response.ContentLength
	if limit < 0 {
		limit = min(maxSpooledBytes, u.spool.Limit()/4)
	}
	// One byte more shows a body that is too long, and makes the reader report one that was cut.
	digest, size, err := u.spool.Put(response.Body, limit+1, "", time.Time{})
	if errors.Is(err, blobstore.ErrFull) || size > limit {
		return protocol.FileInfo{}, protocol.ErrNotShared
	}
	if err != nil {
		return protocol.FileInfo{}, fmt.Errorf("reading from the upstream server: %w", err)
	}
	info := protocol.FileInfo{
		Path:   path,
		Size:   size,
		Digest: digest,
		ETag:   `"` + digest[:24] + `"`,
		Type:   cmp.Or(response.Header.Get("Content-Type"), protocol.ContentType(path)),
	}
	if !protocol.IsManifest(path) {
		info.Modified, _ = http.ParseTime(response.Header.Get("Last-Modified")) // zero if it has none
	}
	return info, nil
}

func (e *entry) setCacheFields(header http.Header) {
	e.Public = rfc9111.MarkedPublic(header)
	e.CacheControl = strings.Join(header.Values("Cache-Control"), ", ")
	e.header = http.Header{}
	for _, name := range []string{"Cache-Control", "Expires", "Etag", "Last-Modified"} {
		if values := header[name]; values != nil {
			e.header[name] = values
		}
	}
}
