package youtube

import (
	"bytes"
	"encoding/json"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/youtube/mediaurl"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// Class is what a player answer says about who may watch.
type Class string

// Only Public can be shared, and only once a signed-out request has got it:
// no flag tells a members-only video from a public one.
const (
	Public      Class = "public"
	Unlisted    Class = "unlisted"
	Private     Class = "private"
	AgeGated    Class = "age-gated"
	Live        Class = "live"
	Protected   Class = "protected" // DRM or paid
	StitchedAds Class = "stitched-ads"
	Refused     Class = "refused"
	// BotCheck is a refusal aimed at the requester's address. It says nothing about the video.
	BotCheck Class = "bot-check"
)

// storable reports whether the viewer's own machine may keep the video.
func (c Class) storable() bool { return c == Public || c == Unlisted || c == Private || c == AgeGated }

// Player is what Potluck keeps of a player answer. It holds no URL or token.
type Player struct {
	VideoID string
	Title   string
	Class   Class
	Formats []Format
	// SignedIn and SignedOut are true if the answer itself says so. Answers to apps say neither.
	SignedIn, SignedOut bool
	Readahead           sabr.Readahead
	// MediaIDs are the "id" values of its media URLs, by which later requests are known.
	MediaIDs []string
	Expires  time.Time
}

var validVideoID = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

type playerJSON struct {
	ResponseContext struct {
		MainAppWebResponseContext struct{ LoggedOut *bool }
	}
	PlayabilityStatus struct {
		Status           string
		Reason, Messages json.RawMessage
	}
	VideoDetails struct {
		VideoID, Title                                               string
		IsPrivate, IsOwnerViewing, IsLive, IsUpcoming, IsPostLiveDvr bool
		IsCrawlable                                                  *bool
	}
	Microformat struct {
		PlayerMicroformatRenderer struct {
			IsUnlisted, HasYpcMetadata bool
			IsFamilySafe               *bool
		}
	}
	PlayerConfig struct {
		DaiConfig struct {
			EnableDai, EnableServerStitchedDai, SsaEnabledPlayback bool
			DaiType                                                string
		}
		MediaCommonConfig struct {
			DynamicReadaheadConfig struct{ MinReadAheadMediaTimeMs, MaxReadAheadMediaTimeMs, ReadAheadGrowthRateMs numberJSON }
		}
	}
	StreamingData struct {
		Formats, AdaptiveFormats []formatJSON
		ServerAbrStreamingURL    string
		LicenseInfos             []json.RawMessage
		DrmParams                string
	}
}

type formatJSON struct {
	Itag, LastModified, ContentLength, ApproxDurationMs numberJSON
	URL, SignatureCipher, MimeType, QualityLabel, Xtags string
	InitRange, IndexRange                               rangeJSON
	DrmFamilies                                         []string
}

type rangeJSON struct{ Start, End numberJSON }

func (r rangeJSON) span() byterange.Span {
	if r.End == 0 {
		return byterange.Span{}
	}
	return byterange.Span{Start: int64(r.Start), End: int64(r.End) + 1}
}

// numberJSON is quoted when it is 64 bits wide, and bare otherwise.
type numberJSON uint64

func (n *numberJSON) UnmarshalJSON(text []byte) error {
	value, err := strconv.ParseUint(strings.Trim(string(text), `"`), 10, 62)
	*n = numberJSON(value)
	return err
}

func decodePlayer(text []byte) (Player, bool) {
	var answer playerJSON
	if json.NewDecoder(bytes.NewReader(text)).Decode(&answer) != nil || answer.PlayabilityStatus.Status == "" {
		return Player{}, false
	}
	loggedOut := answer.ResponseContext.MainAppWebResponseContext.LoggedOut
	readahead := answer.PlayerConfig.MediaCommonConfig.DynamicReadaheadConfig
	player := Player{
		Title: answer.VideoDetails.Title, Class: answer.class(), SignedIn: isFalse(loggedOut), SignedOut: loggedOut != nil && *loggedOut,
		Readahead: sabr.Readahead{
			Min: int64(readahead.MinReadAheadMediaTimeMs), Max: int64(readahead.MaxReadAheadMediaTimeMs),
			Growth: int64(readahead.ReadAheadGrowthRateMs),
		},
	}
	if validVideoID.MatchString(answer.VideoDetails.VideoID) {
		player.VideoID = answer.VideoDetails.VideoID
	}
	player.noteURL(answer.StreamingData.ServerAbrStreamingURL)
	for _, f := range answer.formats() {
		player.Formats = append(player.Formats, Format{
			FormatID: sabr.FormatID{Itag: uint64(f.Itag), LMT: uint64(f.LastModified), XTags: sabr.XTagsFromWire(f.Xtags)},
			Duration: time.Duration(min(f.ApproxDurationMs, 1<<40)) * time.Millisecond,
			Length:   int64(f.ContentLength), MIME: f.MimeType, Quality: f.QualityLabel, Init: f.InitRange.span(), Index: f.IndexRange.span(),
		})
		cipher, _ := url.ParseQuery(f.SignatureCipher)
		player.noteURL(f.URL)
		player.noteURL(cipher.Get("url"))
	}
	return player, true
}

func (p *Player) noteURL(text string) {
	parsed, err := url.Parse(text)
	if err != nil {
		return
	}
	if media, ok := mediaurl.Parse(parsed); ok && !slices.Contains(p.MediaIDs, media.Get("id")) {
		p.MediaIDs = append(p.MediaIDs, media.Get("id"))
		p.Expires = media.Expires()
	}
}

func (a *playerJSON) formats() []formatJSON {
	return slices.Concat(a.StreamingData.Formats, a.StreamingData.AdaptiveFormats)
}

// class is the never-share table. What cannot be stored is tested before what cannot be shared.
func (a *playerJSON) class() Class {
	details, microformat, streams := a.VideoDetails, a.Microformat.PlayerMicroformatRenderer, a.StreamingData
	// Pages with ordinary ads have other keys here. Those ads are videos of their own.
	dai := a.PlayerConfig.DaiConfig
	switch {
	case a.PlayabilityStatus.Status != "OK" && a.isBotCheck():
		return BotCheck
	case a.PlayabilityStatus.Status != "OK":
		return Refused
	case details.IsLive || details.IsUpcoming || details.IsPostLiveDvr:
		return Live
	case len(streams.LicenseInfos) > 0 || streams.DrmParams != "" || microformat.HasYpcMetadata ||
		slices.ContainsFunc(a.formats(), func(f formatJSON) bool { return len(f.DrmFamilies) > 0 }):
		return Protected
	case dai.EnableDai || dai.EnableServerStitchedDai || dai.SsaEnabledPlayback || dai.DaiType == "DAI_TYPE_CLIENT_STITCHED":
		return StitchedAds
	case details.IsPrivate || details.IsOwnerViewing:
		return Private
	case microformat.IsUnlisted || isFalse(details.IsCrawlable): // answers to apps have no microformat
		return Unlisted
	case isFalse(microformat.IsFamilySafe):
		return AgeGated
	}
	return Public
}

// isBotCheck goes by the refusal's shape where it can, since its reason is in the viewer's language.
// Those that are about the video name it, but for a private video's, which has messages.
func (a *playerJSON) isBotCheck() bool {
	status := a.PlayabilityStatus
	says := func(words string) bool { return bytes.Contains(status.Reason, []byte(words)) }
	if says("not a bot") || says("try again later") {
		return true
	}
	return status.Status == "LOGIN_REQUIRED" && a.VideoDetails.VideoID == "" && status.Messages == nil && !says("rivate")
}

func isFalse(flag *bool) bool { return flag != nil && !*flag }
