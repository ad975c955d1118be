// Package youtube caches YouTube's media. It learns which video a media URL
// belongs to by reading player answers as they pass, serves a playback only
// after YouTube has, and forwards untouched whatever it does not understand.
package youtube

import (
	"context"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/base/tally"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/web/hostmatch"
)

// Sign-in is on other hosts, which are never opened.
var (
	pageHosts = hostmatch.Set{
		"www.youtube.com", "m.youtube.com", "music.youtube.com", "www.youtube-nocookie.com", "www.youtubeeducation.com", "youtubei.googleapis.com",
	}
	mediaHosts = hostmatch.Set{"*.googlevideo.com", "*.c.youtube.com"}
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

const (
	// These bound each table of videos, tickets, gates and playbacks. An entry may take tens of kB.
	rememberedForOne, rememberedForMany = 256, 8192
	// maxInHand bounds the segments and pages held in memory, for all playbacks. Past it, answers are relayed and not kept.
	maxInHand = 256 << 20
)

// Handler answers requests for YouTube's hosts.
type Handler struct {
	fetcher   *fetch.Fetcher
	relay     *relay.Relay
	log       *slog.Logger
	campusOff func() bool

	videos        *lru.Map[string, *video]
	tickets       *lru.Map[string, *ticket]
	gates         *lru.Map[gateKey, gate]
	playbacks     *lru.Map[gateKey, *playback]
	byNonce       *lru.Map[string, *playback]
	setAside      *lru.Map[segmentKey, time.Time]
	inHand        *semaphore.Weighted
	latest        *lru.Map[viewing, *playback]
	leftToYouTube *lru.Map[viewing, time.Time]
	trust         trust
	scans         scans
	counts        tally.Tally
	taping        taping
	formats       [fetch.Holdings]atomic.Int64

	ctx        context.Context
	stop       context.CancelFunc
	closing    sync.Mutex
	background sync.WaitGroup
	proofSlots chan struct{}
	proofPause proofPause
}

// New returns a Handler, which must be closed. While campusOff is true, it makes no SABR or UMP answers.
func New(fetcher *fetch.Fetcher, relay *relay.Relay, manyViewers bool, campusOff func() bool) *Handler {
	remembered := rememberedForOne
	if manyViewers {
		remembered = rememberedForMany
	}
	ctx, stop := context.WithCancel(context.Background())
	return &Handler{
		fetcher: fetcher, relay: relay, log: relay.Log, campusOff: campusOff, ctx: ctx, stop: stop, proofSlots: make(chan struct{}, maxProofsAtOnce),
		videos: lru.New[string, *video](remembered), tickets: lru.New[string, *ticket](remembered), gates: lru.New[gateKey, gate](remembered),
		playbacks: lru.New[gateKey, *playback](remembered), byNonce: lru.New[string, *playback](remembered),
		setAside: lru.New[segmentKey, time.Time](remembered), inHand: semaphore.NewWeighted(maxInHand),
		latest: lru.New[viewing, *playback](remembered), leftToYouTube: lru.New[viewing, time.Time](remembered),
	}
}

// Close ends the Handler's own requests, and waits for the segments that are being stored.
func (h *Handler) Close() {
	h.closing.Lock()
	h.stop()
	h.closing.Unlock()
	h.background.Wait()
}

// spawn runs work in the background, unless the Handler is closed.
func (h *Handler) spawn(work func()) {
	h.closing.Lock()
	defer h.closing.Unlock()
	if h.ctx.Err() == nil {
		h.background.Go(work)
	}
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if pageHosts.Match(r.URL.Host) {
		h.servePage(w, r)
		return
	}
	r.Header["Idempotency-Key"] = nil // a POST for media only reads, so it is sent again after a change of network
	media, t, why := h.recognise(r.URL)
	if why == UnknownVideo {
		h.scans.await(r.Context(), relay.Device(r))
		media, t, why = h.recognise(r.URL)
	}
	if why == "" {
		why = h.serveMedia(w, r, media, t)
	}
	if why == "" {
		return
	}
	if t != nil {
		t.video.count(why)
	}
	h.relay.Pass(passWriter{w, h, why}, r, relay.Bypass(why))
}

// recognise returns the player answer behind a media URL, or why the URL is never cached.
func (h *Handler) recognise(u *url.URL) (mediaURL, *ticket, Reason) {
	media, ok := parseMediaURL(u)
	if !ok || media.has("probe") {
		return media, nil, UnknownShape
	}
	t, known := h.tickets.Get(media.get("id"))
	switch {
	case media.sequenced():
		return media, t, Sequenced
	case !known:
		return media, nil, UnknownVideo
	case !t.Class.storable():
		return media, t, Reason(t.Class)
	case media.has("expire") && time.Now().After(media.expires()):
		return media, t, Expired
	}
	return media, t, ""
}

// serveMedia returns a reason if it has left the request to be passed.
func (h *Handler) serveMedia(w http.ResponseWriter, r *http.Request, media mediaURL, t *ticket) Reason {
	switch {
	case r.Header.Get("Upgrade") != "":
	case r.Method == http.MethodPost && media.get("sabr") == "1" && !media.has("range"):
		return h.serveSABR(w, r, media, t)
	case media.has("sabr"):
	case r.Method == http.MethodPost && media.get("ump") == "1":
		h.tellLatest(r, t.VideoID, (*sabr.Session).FellBack)
		return h.serveUMPRange(w, r, media, t)
	case r.Method == http.MethodGet && !media.has("ump"):
		return h.servePlain(w, r, media, t)
	}
	return UnknownShape
}
