package surrogate

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/media/manifest"
)

// viewerTimeout is the least that a viewer waits for a file to come down the tree. In a crowd the origin is seldom quicker.
const viewerTimeout = 5 * time.Second

// ServeHTTP serves a viewer of the origin that has recruited the surrogate, and redirects any other to its origin.
func (s *Surrogate) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodOptions {
		protocol.ServePreflight(w, r)
		return
	}
	protocol.AllowCORS(w.Header(), r)
	a := s.assignment.Load()
	origin, path, known := s.findOrigin(r, a)
	if !known || path == "" {
		w.Header().Set("Cache-Control", "no-store")
		http.Error(w, "This Potluck surrogate serves no such site.", http.StatusNotFound)
		return
	}
	query := protocol.WithoutToken(r.URL.RawQuery)
	redirectToOrigin := func(token string) {
		location := protocol.FileURL(origin.URL, path)
		if query != "" {
			location += "?" + query
		}
		s.egress.Redirect(w, r, protocol.WithToken(location, token))
	}
	request := protocol.FileRequest{Path: path}
	etag, redirected := strings.CutPrefix(r.URL.Query().Get(protocol.TokenName), protocol.TokenRedirected)
	if redirected {
		request.ETag = etag
	}
	assigned := a != nil && a.originID == origin.ID
	switch {
	case !assigned && !redirected:
		redirectToOrigin("")
	case !assigned:
		redirectToOrigin(protocol.TokenServeHere)
	case !protocol.IsRead(r) || query != "" || r.Header.Get("Authorization") != "":
		redirectToOrigin("") // the response may be for this viewer alone
	case !redirected && !protocol.IsMediated(r) && !protocol.IsManifest(path) && s.egress.Load(time.Now()) > s.Capacity:
		redirectToOrigin(protocol.TokenFull)
	default:
		if err := a.serveViewer(w, r, request); err != nil {
			s.Log.Debug("a viewer was sent back to the origin", "cause", err)
			redirectToOrigin(protocol.TokenServeHere)
		}
	}
}

// findOrigin reads the origin from the path, or else from the host that DNS led here. It returns the path at that origin.
func (s *Surrogate) findOrigin(r *http.Request, a *assignment) (origin protocol.Advert, path string, known bool) {
	latest := s.lastOrigin.Load()
	if a != nil {
		latest = &a.config.Load().Origin
	}
	path = protocol.CleanPath(r.URL.Path)
	if rest, ok := strings.CutPrefix(path, protocol.PathPrefix); ok && path != protocol.SteeringPath {
		id, below, _ := strings.Cut(rest, "/")
		origin, known = s.findAdvert(latest, func(advert protocol.Advert) bool { return advert.ID == id })
		return origin, "/" + below, known
	}
	host := protocol.HostOf(r.Host)
	origin, known = s.findAdvert(latest, func(advert protocol.Advert) bool {
		return advert.Name != "" && strings.EqualFold(advert.Name, host)
	})
	// A publisher may lead viewers here by means of its own, under any name.
	if !known && latest != nil && path != protocol.SteeringPath {
		return *latest, path, true
	}
	return origin, path, known
}

// findAdvert prefers latest, which may be nil, to the master's list.
func (s *Surrogate) findAdvert(latest *protocol.Advert, matches func(protocol.Advert) bool) (protocol.Advert, bool) {
	if latest != nil && matches(*latest) {
		return *latest, true
	}
	adverts := s.discovery.Adverts()
	if i := slices.IndexFunc(adverts, matches); i >= 0 {
		return adverts[i], true
	}
	return protocol.Advert{}, false
}

// serveViewer returns an error only if it has written nothing.
func (a *assignment) serveViewer(w http.ResponseWriter, r *http.Request, request protocol.FileRequest) error {
	ctx, cancel := context.WithTimeout(r.Context(), viewerTimeout)
	defer cancel()
	meta, err := a.lookup(ctx, request)
	if err != nil {
		return err
	}
	shaper := a.surrogate.egress
	shaper.AddWatched(meta.Path)
	delivery := meta.DeliveryFor(r, a.isRestricted(meta))
	// A mediator buffers a segment until it has verified it, so it must do the pacing.
	mediatorPaces := protocol.IsMediated(r) && delivery.Pace > 0
	if mediatorPaces {
		delivery.Pace = 0
	}
	transfer := shaper.Accept(w, r, delivery)

	var body io.ReadSeeker
	if meta.IsManifest {
		text := a.manifestText(r, meta, delivery)
		delivery.Size = int64(len(text))
		body = bytes.NewReader(text)
	} else {
		file, err := a.openForViewer(r, meta, delivery.FileInfo)
		if err != nil {
			return err
		}
		defer file.Close()
		body = file
	}

	config := a.config.Load()
	if protocol.IsMediated(r) {
		w.Header().Set(protocol.MetaHeader, meta.envelope.Meta)
		w.Header().Set(protocol.ServersHeader, config.Servers)
		w.Header().Set(protocol.PaceHeader, strconv.FormatBool(mediatorPaces))
	} else if !strings.EqualFold(config.Origin.Name, protocol.HostOf(r.Host)) {
		w.Header().Set("Content-Security-Policy", "sandbox") // a publisher's page must not act in the volunteer's name
	}
	transfer.ServeFile(r, delivery, body)
	return nil
}

// openForViewer does not keep a viewer waiting for a large file. Its fill goes on, for later viewers.
func (a *assignment) openForViewer(r *http.Request, meta *verifiedMeta, needed protocol.FileInfo) (*os.File, error) {
	timeout := max(viewerTimeout, 2*meta.Duration)
	if needed.Size > protocol.MaxSegmentBytes {
		timeout = 0
	}
	ctx, cancel := context.WithTimeout(r.Context(), timeout)
	defer cancel()
	return a.openFile(ctx, needed, meta.Retention)
}

// manifestText rewrites URIs that start at the root, so that they stay under the origin's prefix on this surrogate.
func (a *assignment) manifestText(r *http.Request, meta *verifiedMeta, delivery protocol.Delivery) []byte {
	text := meta.envelope.Text
	if delivery.IsStandIn {
		text = meta.envelope.StandIn
	}
	rooted := bytes.Contains(text, []byte("\n/")) || bytes.Contains(text, []byte(`"/`))
	prefixed := strings.HasPrefix(r.URL.Path, protocol.PathPrefix)
	if !rooted || !prefixed || protocol.IsMediated(r) || manifest.Sniff(text) != manifest.HLS {
		return text
	}
	return manifest.EditHLS(text, func(ref *manifest.Reference) {
		if strings.HasPrefix(ref.URI, "/") && !strings.HasPrefix(ref.URI, "//") {
			ref.URI = protocol.PathPrefix + a.originID + ref.URI
		}
	})
}
