package lab

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// PlayerAnswer is the part of a player response that the mock writes and its viewers read.
type PlayerAnswer struct {
	ResponseContext struct {
		Web struct {
			LoggedOut bool `json:"loggedOut"`
		} `json:"mainAppWebResponseContext"`
	} `json:"responseContext"`
	PlayabilityStatus playability `json:"playabilityStatus"`
	VideoDetails      struct {
		VideoID     string `json:"videoId"`
		Title       string `json:"title"`
		Seconds     int64  `json:"lengthSeconds,string"`
		IsPrivate   bool   `json:"isPrivate"`
		IsCrawlable bool   `json:"isCrawlable"`
		IsLive      bool   `json:"isLive,omitempty"`
	} `json:"videoDetails,omitzero"`
	PlayerConfig  playerConfig `json:"playerConfig,omitzero"`
	StreamingData struct {
		Lifetime  int              `json:"expiresInSeconds,string"`
		Formats   []AdaptiveFormat `json:"adaptiveFormats"`
		SABRURL   string           `json:"serverAbrStreamingUrl,omitempty"`
		DRMParams string           `json:"drmParams,omitempty"`
	} `json:"streamingData,omitzero"`
}

type playability struct {
	Status   string   `json:"status"`
	Reason   string   `json:"reason,omitempty"`
	Messages []string `json:"messages,omitempty"`
}

type playerConfig struct {
	Ads   map[string]bool `json:"daiConfig,omitempty"`
	Media struct {
		SABR      bool           `json:"useServerDrivenAbr"`
		Readahead map[string]int `json:"dynamicReadaheadConfig"`
		Request   struct {
			Config []byte `json:"videoPlaybackUstreamerConfig"`
		} `json:"mediaUstreamerRequestConfig"`
	} `json:"mediaCommonConfig"`
}

// AdaptiveFormat is one format in a PlayerAnswer.
type AdaptiveFormat struct {
	Itag          int       `json:"itag"`
	URL           string    `json:"url"`
	MIME          string    `json:"mimeType"`
	LastModified  uint64    `json:"lastModified,string"`
	ContentLength int64     `json:"contentLength,string"`
	Bitrate       int64     `json:"bitrate,omitempty"`
	Millis        int64     `json:"approxDurationMs,string,omitempty"`
	Init          byteRange `json:"initRange,omitzero"`
	Index         byteRange `json:"indexRange,omitzero"`
	Width         int       `json:"width,omitempty"`
	Height        int       `json:"height,omitempty"`
	QualityLabel  string    `json:"qualityLabel,omitempty"`
	XTags         string    `json:"xtags,omitempty"`
}

type byteRange struct {
	First int64 `json:"start,string"`
	Last  int64 `json:"end,string"`
}

const urlLifetime = 6 * time.Hour

// playerResponse also returns the video's script, which is empty if it has none.
func (y *YouTube) playerResponse(id string, r *http.Request) (a PlayerAnswer, script Script) {
	y.mu.Lock()
	defer y.mu.Unlock()
	video, member := y.videos[id], strings.Contains(r.Header.Get("Cookie"), MemberCookie)
	a.ResponseContext.Web.LoggedOut = !member
	details := &a.VideoDetails
	switch {
	case y.wall == BotCheck && !member:
		a.PlayabilityStatus = playability{Status: "LOGIN_REQUIRED", Reason: "Sign in to confirm that you are not a bot"}
	case video == nil:
		a.PlayabilityStatus = playability{Status: "ERROR", Reason: "There is no such video"}
	case video.Kind == Private && !member:
		a.PlayabilityStatus = playability{Status: "LOGIN_REQUIRED", Messages: []string{"Its owner has not shared this video with you."}}
	case video.Kind == MembersOnly && !member:
		a.PlayabilityStatus = playability{Status: "UNPLAYABLE", Reason: "Join the channel to watch this video"}
		details.VideoID, details.Title, details.IsCrawlable = video.ID, video.Title, true
	default:
		y.allow(video, &a)
		script = video.Script
	}
	return a, script
}

// allow needs y.mu.
func (y *YouTube) allow(video *Video, a *PlayerAnswer) {
	a.PlayabilityStatus.Status = "OK"
	details, streams := &a.VideoDetails, &a.StreamingData
	details.VideoID, details.Title = video.ID, video.Title
	details.IsPrivate, details.IsCrawlable, details.IsLive = video.Kind == Private, video.Kind != Unlisted, video.Kind == Live
	if video.Kind == DRM {
		streams.DRMParams = "lab"
	}
	a.PlayerConfig = configFor(video.Script)
	playbackID := "o-" + rand.Text()
	y.playbacks[playbackID] = &playback{video: video, serial: int64(len(y.playbacks)) + 1}
	signed := fmt.Sprintf("https://%s/videoplayback?expire=%d&id=%s&source=youtube&sig=%s&c=WEB",
		MediaHost, time.Now().Add(urlLifetime).Unix(), playbackID, signature(playbackID))
	streams.SABRURL = signed + "&sabr=1"
	streams.Lifetime = int(urlLifetime.Seconds())
	for _, track := range video.Tracks {
		format := track.describe(signed)
		streams.Formats = append(streams.Formats, format)
		details.Seconds = max(details.Seconds, format.Millis/1000)
	}
}

func configFor(script Script) (c playerConfig) {
	c.Media.SABR, c.Media.Request.Config = true, []byte("lab-config-secret")
	c.Media.Readahead = map[string]int{
		"minReadAheadMediaTimeMs": leastReadahead,
		"maxReadAheadMediaTimeMs": mostReadahead,
		"readAheadGrowthRateMs":   1000,
	}
	if script.Ads {
		c.Ads = map[string]bool{"sendSsdaiMissingAdBreakReasons": true, "allowUstreamerRequestAdconfig": true}
	}
	return c
}

func (t Track) describe(signedURL string) AdaptiveFormat {
	format := AdaptiveFormat{
		Itag:          t.Itag,
		MIME:          t.MIME,
		LastModified:  mockLMT,
		ContentLength: t.Content.Size(),
		Width:         t.Height * 16 / 9,
		Height:        t.Height,
	}
	format.URL = fmt.Sprintf("%s&itag=%d&lmt=%d&clen=%d", signedURL, t.Itag, mockLMT, t.Content.Size())
	format.XTags = t.wireXTags()
	if t.DRC {
		format.URL += "&xtags=drc%3D1"
	}
	if t.Height > 0 {
		format.QualityLabel = strconv.Itoa(t.Height) + "p"
	}
	if index, err := t.index(); err == nil {
		format.Millis = index.Millis(index.End())
		format.Bitrate = 8000 * format.ContentLength / max(format.Millis, 1)
		format.Init, format.Index = byteRange{0, index.Start - 1}, byteRange{index.Start, index.Segments[0].Offset - 1}
	}
	return format
}

func signature(playbackID string) string { return "signed-" + strings.ToLower(playbackID) }
