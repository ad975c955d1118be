package lab

import (
	"compress/gzip"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"
)

const (
	// MediaHost is where the mock's media URLs point.
	MediaHost = "rr1---sn-lab.googlevideo.com"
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
}

// Video is a video on the mock.
type Video struct {
	ID, Title string
	Kind      Kind
	Tracks    []Track
}

// YouTube is a mock, written from public descriptions of the protocol and not checked against the live site.
type YouTube struct {
	mu        sync.Mutex
	videos    map[string]*Video
	playbacks map[string]*playback // by the id in its media URLs
	signedOut map[string]int       // watch pages served with no cookie, by video
}

// playback is what one player answer allows.
type playback struct {
	video   *Video
	refused bool
}

// NewYouTube adds YouTube's hosts to mux.
func NewYouTube(mux *http.ServeMux) *YouTube {
	y := &YouTube{videos: map[string]*Video{}, playbacks: map[string]*playback{}, signedOut: map[string]int{}}
	mux.HandleFunc("GET www.youtube.com/watch", y.serveWatchPage)
	mux.HandleFunc("POST www.youtube.com/youtubei/v1/", y.servePlayerAPI)
	mux.HandleFunc(MediaHost+"/videoplayback", y.serveMedia)
	mux.HandleFunc(MediaHost+"/videoplayback/", y.serveMedia)
	return y
}

// Add publishes a video, or replaces the one with its id.
func (y *YouTube) Add(video Video) {
	y.mu.Lock()
	defer y.mu.Unlock()
	y.videos[video.ID] = &video
}

// Refuse makes the media host answer 403 for a playback, named by one of its URLs.
func (y *YouTube) Refuse(mediaURL string) {
	parsed, _ := url.Parse(mediaURL)
	y.mu.Lock()
	defer y.mu.Unlock()
	y.playbacks[parsed.Query().Get("id")].refused = true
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
	y.playbacks[ticket] = &playback{video: video}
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
		"<!doctype html><title>%s</title><video controls muted></video>\n<script>var ytInitialPlayerResponse = %s;</script>\n",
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

func (y *YouTube) serveMedia(w http.ResponseWriter, r *http.Request) {
	params := r.URL.Query()
	for parts := strings.Split(r.URL.Path, "/")[2:]; len(parts) >= 2; parts = parts[2:] {
		params.Set(parts[0], parts[1])
	}
	if origin := r.Header.Get("Origin"); origin != "" {
		w.Header().Set("Access-Control-Allow-Origin", origin)
		w.Header().Set("Access-Control-Allow-Credentials", "true")
	}
	w.Header().Set("Cache-Control", "private, max-age=21000")
	y.mu.Lock()
	p := y.playbacks[params.Get("id")]
	allowed := p != nil && !p.refused && params.Get("sig") == signature(params.Get("id"))
	y.mu.Unlock()
	if !allowed {
		http.Error(w, "forbidden", http.StatusForbidden)
		return
	}
	for _, track := range p.video.Tracks {
		if strconv.Itoa(track.Itag) == params.Get("itag") {
			track.servePlain(w, r, params.Get("range"))
			return
		}
	}
	http.NotFound(w, r)
}

func (t Track) servePlain(w http.ResponseWriter, r *http.Request, slice string) {
	first, last := int64(0), t.Content.Size()-1
	fmt.Sscanf(slice, "%d-%d", &first, &last) // whatever is absent keeps its default
	mediaType, _, _ := strings.Cut(t.MIME, ";")
	w.Header().Set("Content-Type", mediaType)
	http.ServeContent(w, r, "", time.UnixMicro(mockLMT), io.NewSectionReader(t.Content, first, min(last+1, t.Content.Size())-first))
}

// Ask gets a player answer from the mock, as the site's own script does.
func (v *Viewer) Ask(ctx context.Context, videoID string) (answer PlayerAnswer, err error) {
	response, err := v.Do(ctx, http.MethodPost, "https://www.youtube.com/youtubei/v1/player", strings.NewReader(fmt.Sprintf(`{"videoId":%q}`, videoID)))
	if err != nil {
		return answer, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err == nil {
		err = json.Unmarshal(text, &answer)
	}
	if err == nil && answer.PlayabilityStatus.Status != "OK" {
		err = fmt.Errorf("YouTube says %s", answer.PlayabilityStatus.Status)
	}
	return answer, err
}

// Watch plays the first track of a mock video with a plain GET, and checks its bytes.
func (v *Viewer) Watch(ctx context.Context, video Video) error {
	answer, err := v.Ask(ctx, video.ID)
	if err != nil {
		return err
	}
	return v.Download(ctx, answer.StreamingData.Formats[0].URL, video.Tracks[0].Content)
}
