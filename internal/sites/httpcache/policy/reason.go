package policy

import "github.com/potluck-cache/potluck/internal/web/rfc9111"

// Reason names a decision. Cache-Status shows the name, and `potluck explain` the meaning.
type Reason = rfc9111.Reason

// Why a response is not stored.
const (
	Method        Reason = "method"
	Upgrade       Reason = "upgrade"
	Precondition  Reason = "precondition"
	OddRange      Reason = "odd-range"
	Loop          Reason = "loop"
	Key           Reason = "key"
	NoStore              = rfc9111.NoStore
	Private              = rfc9111.Private
	Authorization        = rfc9111.Authorization
	StatusCode           = rfc9111.StatusCode
	VariesByAll          = rfc9111.VariesByAll
	NotReusable   Reason = "not-reusable"
	Fragment      Reason = "fragment"
	Unframed      Reason = "unframed"
	SetsCookie    Reason = "sets-cookie"
	TooLarge      Reason = "too-large"
	Mismatch      Reason = "mismatch"
)

// How far a stored response goes.
const (
	Shareable   Reason = "shareable"
	Gated       Reason = "gated"
	Never       Reason = "never"
	NotMedia    Reason = "not-media"
	Credentials Reason = "credentials"
	NoValidator Reason = "no-strong-validator"
)

// Why a stored response is used.
const (
	Fresh                       = rfc9111.Fresh
	Collapsed                   = rfc9111.Collapsed
	Authorised           Reason = "authorised"
	Validated            Reason = "validated"
	MaxStale                    = rfc9111.MaxStale
	StaleWhileRevalidate        = rfc9111.StaleWhileRevalidate
	StaleIfError                = rfc9111.StaleIfError
	Disconnected                = rfc9111.Disconnected
)

// Why the origin is asked.
const (
	Unseen       Reason = "unseen"
	OtherVariant Reason = "other-variant"
	Stale               = rfc9111.Stale
	NoCache             = rfc9111.NoCache
	Live                = rfc9111.Live
	Reload              = rfc9111.Reload
	PartlyHeld   Reason = "partly-held"
	OnlyIfCached Reason = "only-if-cached"
)

var meanings = map[Reason]string{
	Method:        "only the answer to a GET without a body is stored",
	Upgrade:       "the request changes protocol",
	Precondition:  "If-Match and If-Unmodified-Since are for the origin to judge",
	OddRange:      "the Range header is malformed, is not in bytes or lists too many ranges",
	Loop:          "the request has been through this cache already",
	Key:           "it is, or may be, a decryption key",
	NoStore:       "the request or the response says no-store",
	Private:       "the origin marks it private",
	Authorization: "the request had an Authorization header, and the origin does not mark the response public",
	StatusCode:    "a response with this status may not be stored, or not without a stated lifetime",
	VariesByAll:   "the origin says Vary: *, so no other request can match",
	NotReusable: "it has neither a lifetime nor a validator, or is an error with no lifetime; " +
		"for media, a host rule can give it a lifetime",
	Fragment:   "it is part of something that is not media with a strong validator, so parts cannot be joined safely",
	Unframed:   "its end is marked only by closing the connection, so a cut would look whole",
	SetsCookie: "it is not media and sets a cookie, which must never reach a second person",
	TooLarge:   "it is not media with a strong validator, and is too large to take in one piece",
	Mismatch:   "what is held under its name differs from the origin's sample, or could not be compared with one",

	Shareable: "it is public media with a strong validator: kept on disk and shared on campus",
	Gated:     "it is media that may need a token or a sign-in: kept on disk, and shared with viewers whom the origin has allowed",
	Never:     "the host's rule keeps its media on each computer",
	NotMedia:  "it is not audio or video: kept in memory for this device, and never shared",
	Credentials: "the request had a cookie or credentials and the origin does not mark it public: " +
		"kept on disk for that viewer alone, unless the origin also gives it without them",
	NoValidator: "it has no strong ETag or Last-Modified, so copies cannot be told apart: kept on disk and never shared",

	Fresh:                "the stored response is within its lifetime",
	Collapsed:            "the same viewer's identical request was answered while this one waited",
	Authorised:           "the origin allowed this viewer a version that is held, or an earlier segment of the same track",
	Validated:            "the origin confirmed the stored response",
	MaxStale:             "the request accepts a stale response",
	StaleWhileRevalidate: "the origin allows a stale response while it is asked for a new one",
	StaleIfError:         "the origin failed, and allows a stale response then",
	Disconnected:         "the origin cannot be reached, and does not forbid a stale response",

	Unseen:       "nothing is stored for this device, URL and set of credentials",
	OtherVariant: "what is stored was chosen by other request headers",
	Stale:        "the stored response has outlived its lifetime",
	NoCache:      "the origin wants to be asked each time",
	Live:         "a live manifest is reused for half its update period at most",
	Reload:       "the request wants something newer than what is stored",
	PartlyHeld:   "only part is held, so the version is confirmed before the answer starts",
	OnlyIfCached: "the request forbids asking the origin, and nothing usable is stored",
}

// Meaning says in words what a Reason is.
func Meaning(r Reason) string { return meanings[r] }

// Explain returns the name with its meaning.
func Explain(r Reason) string { return string(r) + ": " + meanings[r] }

// Fwd returns the fwd parameter of Cache-Status (RFC 9211 §2.2) for a reason to ask the origin.
func Fwd(r Reason) string {
	switch r {
	case OtherVariant:
		return "fwd=vary-miss"
	case Stale, NoCache, Live:
		return "fwd=stale"
	case Reload:
		return "fwd=request"
	case PartlyHeld:
		return "fwd=partial"
	}
	return "fwd=miss"
}
