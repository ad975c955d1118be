package youtube

import (
	"cmp"

	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

// Reason says why a request went to YouTube and not to the cache.
type Reason string

// The reasons, as Cache-Status shows them. A sabr.Reason is one too, and so is a Class that cannot be stored.
const (
	Page          Reason = "page"
	UnknownShape  Reason = "unknown-shape"
	UnknownVideo  Reason = "unknown-video"
	UnknownFormat Reason = "unknown-format"
	UnknownLength Reason = "unknown-length"
	Sequenced     Reason = "sequenced"
	Expired       Reason = "expired"
	NotMedia      Reason = "not-media"
	Authorising   Reason = "authorising"
)

var meanings = map[Reason]string{
	Page:          "pages always come from YouTube",
	UnknownShape:  "the request was of a kind that Potluck does not know",
	UnknownVideo:  "Potluck had not seen the player answer for this URL",
	UnknownFormat: "the player answer did not list the format",
	UnknownLength: "the format's length was not known",
	Sequenced:     "it is live, or made on the fly",
	Expired:       "the URL had expired",
	NotMedia:      "YouTube answered with a refusal or a redirect",
	Authorising:   "YouTube had to allow this viewer's URL first",

	Reason(Live):        "the video is live",
	Reason(Protected):   "the video is paid for, or has DRM",
	Reason(StitchedAds): "ads are stitched into the video",
	Reason(Refused):     "YouTube had refused to play the video",
}

func (r Reason) meaning() string {
	return cmp.Or(meanings[r], sabr.Reason(r).Meaning(), "a reason that only a newer Potluck knows")
}
