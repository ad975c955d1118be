package flashcrowd

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
)

// liveEdge is how many segments old a live segment may be and still keep the quality that it was born with.
const liveEdge = 6

// content is one version of one file, with the headers that viewers get for it.
type content struct {
	Path         string    `json:"path"`
	Size         int64     `json:"size"`
	Digest       string    `json:"digest"`
	Type         string    `json:"type"`
	Tag          string    `json:"tag"`
	Modified     time.Time `json:"modified,omitzero"`
	CacheControl string    `json:"cache_control,omitempty"`
}

// seal is the origin's word on a path: which bytes it means, and how they are served under a restriction.
type seal struct {
	content
	// It holds for Life from Issued, and is then asked for again. The bytes stay.
	Issued time.Time     `json:"issued"`
	Life   time.Duration `json:"life"`
	Index  bool          `json:"index,omitempty"`
	// Plays is the length of a segment. A live one was first listed at Born, and is of use for Keep.
	Plays time.Duration `json:"plays,omitempty"`
	Born  time.Time     `json:"born,omitzero"`
	Keep  time.Duration `json:"keep,omitempty"`

	// StandIn is the low segment for a high one, or an index without its high variants.
	StandIn *content `json:"stand_in,omitempty"`
	// Pace, in bytes a second, makes a player step down where nothing can stand in.
	Pace float64 `json:"pace,omitempty"`
	// Full is about what the segment would weigh at high quality.
	Full int64 `json:"full,omitempty"`
}

// period is a time of lowered quality, by the origin's clock. Until is zero while it lasts.
type period struct {
	From  time.Time `json:"from"`
	Until time.Time `json:"until,omitzero"`
}

// restriction is the latest periods, oldest first. Each begins and ends a little
// after it is decided, so that every server has heard by then.
type restriction []period

func (r restriction) covers(moment time.Time) bool {
	return slices.ContainsFunc(r, func(p period) bool { return !moment.Before(p.From) && (p.Until.IsZero() || moment.Before(p.Until)) })
}

func (r restriction) open() bool { return len(r) > 0 && r[len(r)-1].Until.IsZero() }

func (r restriction) begun(at time.Time) restriction {
	return append(slices.Clone(r[max(0, len(r)-3):]), period{From: at})
}

func (r restriction) ended(at time.Time) restriction {
	r = slices.Clone(r)
	r[len(r)-1].Until = at
	return r
}

// applies judges a live segment by its birth, so that every server changes quality at the same
// one. On demand, where viewers are all over the video, every server changes at the same moment.
func (r restriction) applies(s *seal, now time.Time) bool {
	if now.Sub(s.Born) < liveEdge*s.Plays {
		return r.covers(s.Born)
	}
	return r.covers(now)
}

// parcel is a signed seal. An index is small and soon replaced, so its text and its stand-in's come too.
type parcel struct {
	Seal    string `json:"seal"`
	Text    []byte `json:"text,omitempty"`
	StandIn []byte `json:"stand_in,omitempty"`
}

// The kinds of statement, which keep a signature for one from passing for another.
const (
	sealKind    = "crowd seal\x00"
	serversKind = "crowd servers\x00"
)

// sign returns a statement and its signature, in a form that fits in a header.
func sign[Statement any](identity *coordinator.Identity, kind string, statement Statement) string {
	text, _ := json.Marshal(statement) // of plain fields
	return base64.RawURLEncoding.EncodeToString(text) + "." + base64.RawURLEncoding.EncodeToString(identity.Sign(append([]byte(kind), text...)))
}

// verify returns a statement only if the origin with the given id signed it.
func verify[Statement any](identity *coordinator.Identity, kind, signed, origin string) (statement Statement, err error) {
	encodedText, encodedSignature, _ := strings.Cut(signed, ".")
	text, textErr := base64.RawURLEncoding.DecodeString(encodedText)
	signature, signatureErr := base64.RawURLEncoding.DecodeString(encodedSignature)
	if err := errors.Join(textErr, signatureErr); err != nil {
		return statement, err
	}
	signer, err := identity.Verify(append([]byte(kind), text...), signature)
	if err != nil {
		return statement, err
	}
	if signer.ID != origin || coordinator.Role(signer.Role) != coordinator.RoleOrigin {
		return statement, fmt.Errorf("it was signed by the %s %s, not by the origin %s", signer.Role, signer.ID, origin)
	}
	err = json.Unmarshal(text, &statement)
	return statement, err
}

func digestOf(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}
