// Package youtube caches YouTube's media. It learns which video a media URL
// belongs to by reading player answers as they pass, serves a playback only
// after YouTube has, and forwards untouched whatever it does not understand.
package youtube

import (
	"context"
	"crypto/sha256"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/fetch"
	"github.com/potluck-cache/potluck/internal/hostmatch"
	"github.com/potluck-cache/potluck/internal/lru"
	"github.com/potluck-cache/potluck/internal/relay"
)

// Sign-in is on other hosts, which are never opened.
var (
	pageHosts  = hostmatch.Set{"www.youtube.com", "m.youtube.com", "music.youtube.com", "www.youtube-nocookie.com", "youtubei.googleapis.com"}
	mediaHosts = hostmatch.Set{"*.googlevideo.com"}
)

// Hosts returns the patterns of the hosts that must be intercepted.
func Hosts() (patterns []string) {
	for _, pattern := range slices.Concat(pageHosts, mediaHosts) {
		patterns = append(patterns, string(pattern))
	}
	return patterns
}

// Handles reports whether a host is one of YouTube's.
func Handles(host string) bool { return pageHosts.Match(host) || mediaHosts.Match(host) }

// Reason says why a request went to YouTube and not to the cache.
type Reason string

// The reasons, as Cache-Status shows them. A Class that cannot be stored is one too.
const (
	Page          Reason = "page"
	UnknownShape  Reason = "unknown-shape"
	UnknownVideo  Reason = "unknown-video"
	UnknownFormat Reason = "unknown-format"
	UnknownLength Reason = "unknown-length"
	Sequenced     Reason = "sequenced"
	Expired       Reason = "expired"
	NotMedia      Reason = "not-media"
)

const (
	// maxRemembered bounds each table of videos, tickets and gates. It is several hours of a busy gateway.
	maxRemembered = 8192
	// recheckAfter is how long YouTube's word is good for. After it, YouTube can refuse, redirect or hold again.
	recheckAfter = 3 * time.Minute
)

// Handler answers requests for YouTube's hosts.
type Handler struct {
	fetcher *fetch.Fetcher
	relay   *relay.Relay
	log     *slog.Logger

	videos  *lru.Map[string, *video]
	tickets *lru.Map[string, *ticket]
	gates   *lru.Map[gateKey, gate]

	ctx        context.Context
	stop       context.CancelFunc
	background sync.WaitGroup
	proofSlots chan struct{}
}

// New returns a Handler, which must be closed.
func New(fetcher *fetch.Fetcher, relay *relay.Relay) *Handler {
	ctx, stop := context.WithCancel(context.Background())
	return &Handler{
		fetcher: fetcher, relay: relay, log: relay.Log, ctx: ctx, stop: stop, proofSlots: make(chan struct{}, maxProofsAtOnce),
		videos: lru.New[string, *video](maxRemembered), tickets: lru.New[string, *ticket](maxRemembered), gates: lru.New[gateKey, gate](maxRemembered),
	}
}

// Close ends the Handler's own requests.
func (h *Handler) Close() {
	h.stop()
	h.background.Wait()
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if pageHosts.Match(r.URL.Host) {
		h.servePage(w, r)
	} else if why := h.serveMedia(w, r); why != "" {
		h.relay.Pass(w, r, relay.Bypass(why))
	}
}

// serveMedia returns a reason if it has left the request to be passed.
func (h *Handler) serveMedia(w http.ResponseWriter, r *http.Request) Reason {
	media, ok := parseMediaURL(r.URL)
	if !ok || media.has("probe") || r.Header.Get("Upgrade") != "" {
		return UnknownShape
	}
	t, known := h.tickets.Get(media.get("id"))
	switch {
	case media.sequenced():
		return Sequenced
	case !known:
		return UnknownVideo
	case !t.Class.storable():
		return Reason(t.Class)
	case media.has("expire") && time.Now().After(media.expires()):
		return Expired
	case r.Method == http.MethodGet && !media.has("ump") && !media.has("sabr"):
		return h.servePlain(w, r, media, t)
	}
	return UnknownShape
}

// gateKey stands for one viewer's use of one signed URL.
type gateKey [sha256.Size]byte

func gateKeyOf(r *http.Request, media mediaURL) gateKey {
	return sha256.Sum256([]byte(relay.Viewer(r) + "\n" + r.Header.Get("Origin") + "\n" + media.signed()))
}
