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
	"github.com/potluck-cache/potluck/internal/cache/choice"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/mediaurl"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/web/hostmatch"
)

// Sign-in is on other hosts, which are never opened.
var (
	pageHosts = hostmatch.Set{
		"www.youtube.com", "m.youtube.com", "music.youtube.com", "www.youtube-nocookie.com",
		"www.youtubeeducation.com", "youtubei.googleapis.com",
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
	// These bound each table of videos, player responses, grants and playbacks. An entry may take tens of kB.
	rememberedForOne, rememberedForMany = 256, 8192
	// maxMemory bounds the segments and pages held in memory, for all playbacks. Past it, answers are relayed and not kept.
	maxMemory = 256 << 20
)

// Handler answers requests for YouTube's hosts.
type Handler struct {
	fetcher   *fetch.Fetcher
	relay     *relay.Relay
	log       *slog.Logger
	campusOff func() bool

	videos          *lru.Map[string, *video]
	playerResponses *lru.Map[string, *playerResponse]
	grants          *lru.Map[viewerKey, grant]
	buffers         choice.Buffers
	playbacks       *lru.Map[viewerKey, *playback]
	byNonce         *lru.Map[string, *playback]
	suspectSegments *lru.Map[segmentKey, time.Time]
	memory          *semaphore.Weighted
	latest          *lru.Map[deviceVideo, *playback]
	passUntil       *lru.Map[deviceVideo, time.Time]
	breaker         versionBreaker
	scans           scans
	counts          tally.Tally
	recorder        recorder
	formats         [fetch.Holdings]atomic.Int64

	ctx          context.Context
	stop         context.CancelFunc
	closing      sync.Mutex
	background   sync.WaitGroup
	proofSlots   chan struct{}
	proofBackoff proofBackoff
}

// New returns a Handler, which must be closed. While campusOff is true, it makes no SABR or UMP answers.
func New(fetcher *fetch.Fetcher, relay *relay.Relay, manyViewers bool, campusOff func() bool) *Handler {
	remembered := rememberedForOne
	if manyViewers {
		remembered = rememberedForMany
	}
	ctx, stop := context.WithCancel(context.Background())
	return &Handler{
		fetcher:         fetcher,
		relay:           relay,
		log:             relay.Log,
		campusOff:       campusOff,
		ctx:             ctx,
		stop:            stop,
		proofSlots:      make(chan struct{}, maxProofsAtOnce),
		videos:          lru.New[string, *video](remembered),
		playerResponses: lru.New[string, *playerResponse](remembered),
		grants:          lru.New[viewerKey, grant](remembered),
		buffers:         choice.NewBuffers(),
		playbacks:       lru.New[viewerKey, *playback](remembered),
		byNonce:         lru.New[string, *playback](remembered),
		suspectSegments: lru.New[segmentKey, time.Time](remembered),
		memory:          semaphore.NewWeighted(maxMemory),
		latest:          lru.New[deviceVideo, *playback](remembered),
		passUntil:       lru.New[deviceVideo, time.Time](remembered),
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
func (h *Handler) recognise(u *url.URL) (mediaurl.URL, *playerResponse, Reason) {
	media, ok := mediaurl.Parse(u)
	if !ok || media.Has("probe") {
		return media, nil, UnknownShape
	}
	t, known := h.playerResponses.Get(media.Get("id"))
	switch {
	case media.Sequenced():
		return media, t, Sequenced
	case !known:
		return media, nil, UnknownVideo
	case !t.Class.storable():
		return media, t, Reason(t.Class)
	case media.Has("expire") && time.Now().After(media.Expires()):
		return media, t, Expired
	}
	return media, t, ""
}

// serveMedia returns a reason if it has left the request to be passed.
func (h *Handler) serveMedia(w http.ResponseWriter, r *http.Request, media mediaurl.URL, t *playerResponse) Reason {
	switch {
	case r.Header.Get("Upgrade") != "":
		return UnknownShape
	case r.Method == http.MethodPost && media.Get("sabr") == "1" && !media.Has("range"):
		return h.serveSABR(w, r, media, t)
	case media.Has("sabr"):
		return UnknownShape
	case r.Method == http.MethodPost && media.Get("ump") == "1":
		h.notifyLatest(r, t.VideoID, (*sabr.Session).FellBack)
		return h.serveUMPRange(w, r, media, t)
	case r.Method == http.MethodGet && !media.Has("ump"):
		return h.servePlain(w, r, media, t)
	}
	return UnknownShape
}
