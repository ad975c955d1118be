package lab

import (
	"compress/gzip"
	"crypto/rand"
	_ "embed"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"

	"github.com/potluck-cache/potluck/internal/youtube/sabr"
)

const (
	// MediaHost is where the mock's media URLs point.
	MediaHost      = "rr1---sn-lab.googlevideo.com"
	otherMediaHost = "rr2---sn-lab.googlevideo.com"
	// MemberCookie signs a viewer in as someone who may watch everything.
	MemberCookie = "SID=lab-member-secret"
	mockLMT      = 1700000000000000
)

//go:embed player.js
var playerScript []byte

// Kind is who may watch a mock video.
type Kind int

// The kinds. Private and MembersOnly play only with MemberCookie.
const (
	Public Kind = iota
	Unlisted
	Private
	MembersOnly // its answer to a member looks just like a public video's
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
		return base64.RawURLEncoding.EncodeToString(sabr.Message{sabr.Nested(1, sabr.Bytes(1, "drc"), sabr.Bytes(2, "1"))}.Encode())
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
	mu         sync.Mutex
	videos     map[string]*Video
	playbacks  map[string]*playback // by the id in its media URLs
	signedOut  map[string]int       // watch pages served with no cookie, by video
	lastAnswer []byte
	mediaSent  atomic.Int64
}

// playback is what one player answer allows.
type playback struct {
	video    *Video
	serial   int64
	refused  bool
	revoked  bool
	answers  int // with media
	holdEnds time.Time
}

// NewYouTube adds YouTube's hosts to mux.
func NewYouTube(mux *http.ServeMux) *YouTube {
	y := &YouTube{videos: map[string]*Video{}, playbacks: map[string]*playback{}, signedOut: map[string]int{}}
	mux.HandleFunc("GET www.youtube.com/watch", y.serveWatchPage)
	mux.HandleFunc("GET www.youtube.com/generate_204", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })
	mux.HandleFunc("GET www.youtube.com/results", y.serveResults)
	mux.HandleFunc("GET "+thumbnailHost+"/vi/{id}/mqdefault.jpg", serveThumbnail)
	mux.HandleFunc("POST www.youtube.com/youtubei/v1/", y.servePlayerAPI)
	mux.HandleFunc("GET www.youtube.com/s/player.js", func(w http.ResponseWriter, r *http.Request) { writeEncoded(w, r, "text/javascript", playerScript) })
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

// Revoke makes a playback's SABR answers carry status 3 and no media.
func (y *YouTube) Revoke(mediaURL string) { y.change(mediaURL, func(p *playback) { p.revoked = true }) }

func (y *YouTube) change(mediaURL string, change func(*playback)) {
	parsed, _ := url.Parse(mediaURL)
	y.mu.Lock()
	defer y.mu.Unlock()
	change(y.playbacks[parsed.Query().Get("id")])
}

// MediaSent counts the media bytes in UMP answers, less their framing.
func (y *YouTube) MediaSent() int64 { return y.mediaSent.Load() }

// LastAnswer returns the body of the latest UMP answer.
func (y *YouTube) LastAnswer() []byte {
	y.mu.Lock()
	defer y.mu.Unlock()
	return y.lastAnswer
}

// SignedOutViews counts the watch pages of a video that were asked for with no cookie.
func (y *YouTube) SignedOutViews(id string) int {
	y.mu.Lock()
	defer y.mu.Unlock()
	return y.signedOut[id]
}

// PlayerAnswer is the part of a player answer that the mock writes and its viewers read.
type PlayerAnswer struct {
	ResponseContext struct {
		Web struct {
			LoggedOut bool `json:"loggedOut"`
		} `json:"mainAppWebResponseContext"`
	} `json:"responseContext"`
	PlayabilityStatus struct {
		Status string `json:"status"`
	} `json:"playabilityStatus"`
	VideoDetails struct {
		VideoID     string `json:"videoId"`
		Title       string `json:"title"`
		IsPrivate   bool   `json:"isPrivate"`
		IsCrawlable bool   `json:"isCrawlable"`
		IsLive      bool   `json:"isLive,omitempty"`
	} `json:"videoDetails"`
	StreamingData struct {
		Formats   []AnswerFormat `json:"adaptiveFormats"`
		SABRURL   string         `json:"serverAbrStreamingUrl,omitempty"`
		DRMParams string         `json:"drmParams,omitempty"`
	} `json:"streamingData,omitzero"`
}

// AnswerFormat is one format in a PlayerAnswer.
type AnswerFormat struct {
	Itag          int    `json:"itag"`
	URL           string `json:"url"`
	MIME          string `json:"mimeType"`
	LastModified  uint64 `json:"lastModified,string"`
	ContentLength int64  `json:"contentLength,string"`
	Height        int    `json:"height,omitempty"`
	QualityLabel  string `json:"qualityLabel,omitempty"`
	XTags         string `json:"xtags,omitempty"`
}

func (y *YouTube) answer(id string, r *http.Request) (a PlayerAnswer) {
	y.mu.Lock()
	defer y.mu.Unlock()
	video, member := y.videos[id], strings.Contains(r.Header.Get("Cookie"), MemberCookie)
	a.ResponseContext.Web.LoggedOut = !member
	if video == nil || !member && (video.Kind == Private || video.Kind == MembersOnly) {
		a.PlayabilityStatus.Status = "LOGIN_REQUIRED"
		return a
	}
	a.PlayabilityStatus.Status = "OK"
	details := &a.VideoDetails
	details.VideoID, details.Title = video.ID, video.Title
	details.IsPrivate, details.IsCrawlable, details.IsLive = video.Kind == Private, video.Kind != Unlisted, video.Kind == Live
	if video.Kind == DRM {
		a.StreamingData.DRMParams = "lab"
	}
	ticket := "o-" + rand.Text()
	y.playbacks[ticket] = &playback{video: video, serial: int64(len(y.playbacks)) + 1}
	signed := fmt.Sprintf("https://%s/videoplayback?expire=%d&id=%s&source=youtube&sig=%s", MediaHost, time.Now().Add(6*time.Hour).Unix(), ticket, signature(ticket))
	a.StreamingData.SABRURL = signed + "&sabr=1"
	for _, track := range video.Tracks {
		a.StreamingData.Formats = append(a.StreamingData.Formats, track.describe(signed))
	}
	return a
}

func (t Track) describe(signedURL string) AnswerFormat {
	format := AnswerFormat{Itag: t.Itag, MIME: t.MIME, LastModified: mockLMT, ContentLength: t.Content.Size(), Height: t.Height}
	format.URL = fmt.Sprintf("%s&itag=%d&lmt=%d&clen=%d", signedURL, t.Itag, mockLMT, t.Content.Size())
	if format.XTags = t.wireXTags(); t.DRC {
		format.URL += "&xtags=drc%3D1"
	}
	if t.Height > 0 {
		format.QualityLabel = strconv.Itoa(t.Height) + "p"
	}
	return format
}

func signature(ticket string) string { return "signed-" + strings.ToLower(ticket) }

func (y *YouTube) serveWatchPage(w http.ResponseWriter, r *http.Request) {
	id := r.FormValue("v")
	if r.Header.Get("Cookie") == "" {
		y.mu.Lock()
		y.signedOut[id]++
		y.mu.Unlock()
	}
	answer := y.answer(id, r)
	text, _ := json.Marshal(answer)
	writeEncoded(w, r, "text/html; charset=utf-8", fmt.Appendf(nil,
		"<!doctype html><title>%s</title><video controls muted></video>\n<script>var ytInitialPlayerResponse = %s;</script>\n<script type=module src=/s/player.js></script>\n",
		html.EscapeString(answer.VideoDetails.Title), text))
}

// servePlayerAPI wraps the answer as each of the site's calls does.
func (y *YouTube) servePlayerAPI(w http.ResponseWriter, r *http.Request) {
	var request struct{ VideoID string }
	wrapping := map[string]string{
		"player":               `%s`,
		"get_watch":            `[{"responseType":"PLAYER","playerResponse":%s},{"watchNextResponse":{}}]`,
		"reel/reel_item_watch": `{"overlay":{},"playerResponse":%s}`,
	}[strings.TrimPrefix(r.URL.Path, "/youtubei/v1/")]
	if wrapping == "" || json.NewDecoder(r.Body).Decode(&request) != nil {
		http.Error(w, "bad request", http.StatusBadRequest)
		return
	}
	text, _ := json.Marshal(y.answer(request.VideoID, r))
	writeEncoded(w, r, "application/json", fmt.Appendf(nil, wrapping, text))
}

// writeEncoded uses the first encoding that the request lists.
func writeEncoded(w http.ResponseWriter, r *http.Request, contentType string, body []byte) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Alt-Svc", `h3=":443"`)
	var encoder io.WriteCloser
	encoding, _, _ := strings.Cut(r.Header.Get("Accept-Encoding"), ",")
	switch encoding {
	case "gzip":
		encoder = gzip.NewWriter(w)
	case "br":
		encoder = brotli.NewWriter(w)
	case "zstd":
		encoder, _ = zstd.NewWriter(w)
	default:
		w.Write(body)
		return
	}
	w.Header().Set("Content-Encoding", encoding)
	encoder.Write(body)
	encoder.Close()
}
