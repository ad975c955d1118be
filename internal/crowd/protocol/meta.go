package protocol

import (
	"crypto/sha256"
	"encoding/hex"
	"time"
)

// Limits on files.
const (
	// A larger manifest or file is served by its origin alone.
	MaxManifestBytes = 1 << 20
	MaxFileBytes     = 1 << 30
	// MaxSegmentBytes is the most that a viewer waits for while it is fetched and checked.
	MaxSegmentBytes = 32 << 20
)

// FileInfo is one version of one file, with the headers that viewers get for it.
type FileInfo struct {
	Path         string    `json:"path"`
	Size         int64     `json:"size"`
	Digest       string    `json:"digest"`
	Type         string    `json:"type"`
	ETag         string    `json:"tag"`
	Modified     time.Time `json:"modified,omitzero"`
	CacheControl string    `json:"cache_control,omitempty"`
}

// SignedMeta is what an origin signs about a path: which bytes it means, and how they are served under a restriction.
type SignedMeta struct {
	FileInfo
	// The metadata is fresh for TTL from Issued, and is then requested again. The bytes stay.
	Issued     time.Time     `json:"issued"`
	TTL        time.Duration `json:"life"`
	IsManifest bool          `json:"index,omitempty"`
	// Duration is the playing time of a segment. A live one first appeared in its playlist at Listed, and is useful for Retention.
	Duration  time.Duration `json:"plays,omitempty"`
	Listed    time.Time     `json:"born,omitzero"`
	Retention time.Duration `json:"keep,omitempty"`

	// StandIn is the low segment for a high one, or a manifest without its high variants.
	StandIn *FileInfo `json:"stand_in,omitempty"`
	// Pace, in bytes a second, makes a player step down where nothing can stand in.
	Pace float64 `json:"pace,omitempty"`
	// FullSize is about the size of the segment at high quality.
	FullSize int64 `json:"full,omitempty"`
}

// Digest returns the SHA-256 of data, as FileInfo holds it.
func Digest(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}
