package sabr

// Reason says why a request goes to YouTube. It is a token, as Cache-Status shows it.
type Reason string

// The reasons. Meaning explains each.
const (
	FirstRequest    Reason = "first-request"
	InFlight        Reason = "in-flight"
	NotAttested     Reason = "not-attested"
	Interrupted     Reason = "interrupted"
	Failed          Reason = "failed"
	Hold            Reason = "hold"
	Recheck         Reason = "recheck"
	Unreadable      Reason = "unreadable-request"
	Special         Reason = "special-request"
	SettingsChanged Reason = "settings-changed"
	ViewChanged     Reason = "view-changed"
	Choosing        Reason = "choosing-format"
	FormatDropped   Reason = "format-dropped"
	NoIndex         Reason = "no-index"
	NothingDue      Reason = "nothing-due"
	NotHeld         Reason = "not-held"
	Audit           Reason = "audit"
	BadSegment      Reason = "bad-segment"
	UnknownMedia    Reason = "unknown-media"
	Repeated        Reason = "repeated"
	Rejected        Reason = "rejected"
	SwitchedOff     Reason = "switched-off"
	Reloaded        Reason = "reloaded"
	CampusOff       Reason = "campus-off"
	Untried         Reason = "untried-player"
	Foreign         Reason = "foreign-media"
	Garbled         Reason = "garbled"
	IndexMismatch   Reason = "index-mismatch"
)

// Meaning explains a reason to a person.
func (r Reason) Meaning() string {
	return map[Reason]string{
		FirstRequest:    "YouTube had not yet sent this playback any media",
		InFlight:        "YouTube was still answering an earlier request",
		NotAttested:     "YouTube had not accepted this player",
		Interrupted:     "YouTube had sent an ad, a redirect, a seek, a reload or an error",
		Failed:          "YouTube's last answer failed or was cut",
		Hold:            "YouTube had told the player to wait",
		Recheck:         "YouTube had not been asked for three minutes",
		Unreadable:      "the request could not be read",
		Special:         "the request was for captions, an ad or part of a segment",
		SettingsChanged: "the quality, track, URL or tokens had changed",
		ViewChanged:     "the window had grown, or the video was shown in another way",
		Choosing:        "YouTube had not settled on the formats",
		FormatDropped:   "the player no longer listed the format",
		NoIndex:         "YouTube had sent this playback no index that could be read",
		NothingDue:      "the player needed nothing yet",
		NotHeld:         "the next segment was not on disk, and no peer sent it in time",
		Audit:           "a peer's segments were being checked against YouTube's",
		BadSegment:      "a held segment did not match the index, or a player had rejected it",
		UnknownMedia:    "YouTube had sent media that is not a plain slice of a listed format",
		Repeated:        "the player asked again for what the cache had sent",
		Rejected:        "the player had rejected the cache's answers to this video",
		Reloaded:        "the video had been reloaded when the player may have frozen on the cache's answer",
		SwitchedOff:     "this version of the player had rejected the cache's answers too often",
		CampusOff:       "the campus's operator had switched answers from the cache off",
		Untried:         "this version of the player had yet to accept an answer, and was being tried already",
		Foreign:         "the stream carried ads, live or encrypted media, or another video",
		Garbled:         "an answer from YouTube could not be read",
		IndexMismatch:   "YouTube's segments did not match the file's index",
	}[r]
}
