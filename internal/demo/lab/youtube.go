package lab

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/internal/demo/ytwire"
)

const (
	// MediaHost is where the mock's media URLs point.
	MediaHost      = "rr1---sn-lab.googlevideo.com"
	otherMediaHost = "rr2---sn-lab.c.youtube.com"
	pageOrigin     = "https://www.youtube.com"
	// MemberCookie signs a viewer in as someone who may watch everything.
	MemberCookie = "SID=lab-member-secret"
	mockLMT      = 1700000000000000
)

// Kind is who may watch a mock video.
type Kind int

// The kinds. Private and MembersOnly play only with MemberCookie.
const (
	Public Kind = iota
	Unlisted
	Private
	MembersOnly // its response to a member looks just like a public video's
	Live
	DRM
)

// Track is one format of a mock video.
type Track struct {
	Itag    int
	MIME    string
	Height  int // 0 for audio
	Content Content
	// DRC marks an audio track with xtags, which URLs and SABR spell differently.
	DRC bool
}

func (t Track) wireXTags() string {
	if t.DRC {
		return base64.RawURLEncoding.EncodeToString(ytwire.Message{ytwire.Nested(1, ytwire.Text(1, "drc"), ytwire.Text(2, "1"))}.Encode())
	}
	return ""
}

// Video is a video on the mock.
type Video struct {
	ID, Title string
	Kind      Kind
	Tracks    []Track
	Script    Script
}

// Size adds up the tracks.
func (v Video) Size() (size int64) {
	for _, track := range v.Tracks {
		size += track.Content.Size()
	}
	return size
}

// YouTube is a mock, written from public descriptions of the protocol and not checked against the live site.
type YouTube struct {
	mu           sync.Mutex
	videos       map[string]*Video
	playbacks    map[string]*playback // by the id in its media URLs
	signedOut    map[string]int       // watch pages served with no cookie, by video
	wall         Wall
	lastResponse []byte
	mediaSent    atomic.Int64
}

// playback is what one player response allows.
type playback struct {
	video          *Video
	serial         int64
	refused        bool
	revoked        bool
	mediaResponses int
	holdEnds       time.Time
}

// NewYouTube adds YouTube's hosts to mux.
func NewYouTube(mux *http.ServeMux) *YouTube {
	y := &YouTube{videos: map[string]*Video{}, playbacks: map[string]*playback{}, signedOut: map[string]int{}}
	mux.HandleFunc("GET www.youtube.com/watch", y.serveWatchPage)
	mux.HandleFunc("GET www.youtubeeducation.com/embed/{v}", y.serveWatchPage)
	mux.HandleFunc("GET www.youtube.com/generate_204", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })
	mux.HandleFunc("GET www.youtube.com/results", y.serveResults)
	mux.HandleFunc("GET "+thumbnailHost+"/vi/{id}/mqdefault.jpg", serveThumbnail)
	mux.HandleFunc("POST www.youtube.com/youtubei/v1/", y.servePlayerAPI)
	mux.HandleFunc("GET www.youtube.com/s/player.js", func(w http.ResponseWriter, r *http.Request) {
		writeEncoded(w, r, "text/javascript", playerScript)
	})
	mux.HandleFunc("www.youtube.com/api/stats/", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })
	for _, host := range []string{MediaHost, otherMediaHost} {
		mux.HandleFunc(host+"/videoplayback", y.serveMedia)
		mux.HandleFunc(host+"/videoplayback/", y.serveMedia)
	}
	return y
}

// Add publishes a video, or replaces the one with its id.
func (y *YouTube) Add(video Video) {
	y.mu.Lock()
	defer y.mu.Unlock()
	y.videos[video.ID] = &video
}

// Refuse makes the media host answer 403 for a playback, named by one of its URLs.
func (y *YouTube) Refuse(mediaURL string) { y.change(mediaURL, func(p *playback) { p.refused = true }) }

// Revoke makes a playback's SABR responses carry status 3 and no media.
func (y *YouTube) Revoke(mediaURL string) { y.change(mediaURL, func(p *playback) { p.revoked = true }) }

func (y *YouTube) change(mediaURL string, change func(*playback)) {
	parsed, _ := url.Parse(mediaURL)
	y.mu.Lock()
	defer y.mu.Unlock()
	change(y.playbacks[parsed.Query().Get("id")])
}

// MediaSent counts the media bytes in UMP responses, less their framing.
func (y *YouTube) MediaSent() int64 { return y.mediaSent.Load() }

// LastAnswer returns the body of the latest UMP response.
func (y *YouTube) LastAnswer() []byte {
	y.mu.Lock()
	defer y.mu.Unlock()
	return y.lastResponse
}

// SignedOutViews counts the watch pages of a video that were asked for with no cookie.
func (y *YouTube) SignedOutViews(id string) int {
	y.mu.Lock()
	defer y.mu.Unlock()
	return y.signedOut[id]
}
