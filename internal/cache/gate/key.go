// Package gate keeps gated media from members whom the origin has not allowed. An object's key is a digest of bytes
// from its middle, which only the origin or a copy can supply. A holder serves a member that proves that it has the key.
//
// A validator would make a poor secret, since dates and most ETags can be guessed. So would the first bytes, which are
// the same tables or opening titles in all of a site's videos.
package gate

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"slices"

	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const (
	sampleSize = 1 << 10
	// leastDistinct byte values mark a sample as compressed picture or sound, which has about 250. Filler has a handful.
	leastDistinct = 128
)

// Key opens one object. The zero Key opens nothing.
type Key struct {
	Secret []byte `json:"secret,omitempty"`
	// Strong says that the key comes from one sample that nobody could guess, which starts at At.
	// Only such a key shows that two objects are the same, or opens anything but its own.
	Strong bool  `json:"strong,omitempty"`
	At     int64 `json:"at,omitempty"`
}

// Valid reports whether the key can open anything.
func (k Key) Valid() bool { return len(k.Secret) == sha256.Size }

// Matches reports whether two keys are strong and equal.
func (k Key) Matches(other Key) bool {
	return k.Strong && other.Strong && hmac.Equal(k.Secret, other.Secret)
}

// SampleAt returns the span of a sample that starts at offset.
func SampleAt(offset, length int64) byterange.Span {
	return byterange.Span{Start: offset, End: min(offset+sampleSize, length)}
}

// places returns where a key is looked for. Each is nearer the start, where a segment has its key frame.
func places(length int64) (spans []byterange.Span) {
	for _, fraction := range []int64{2, 4, 8, 32} {
		spans = append(spans, SampleAt(max(0, min(length/fraction, length-sampleSize)), length))
	}
	return slices.Compact(spans)
}

// Derive returns the key of an object of the given length. If every sample is filler, the key rests on salt: something
// that only the origin's answer reveals. With no salt, such an object has no key.
func Derive(length int64, salt string, read func(byterange.Span) ([]byte, error)) (Key, error) {
	weak := sha256.New()
	weak.Write([]byte("weak key " + salt))
	for _, span := range places(length) {
		sample, err := read(span)
		if err != nil {
			return Key{}, err
		}
		if key := FromSample(span.Start, sample); key.Valid() {
			return key, nil
		}
		weak.Write(sample)
	}
	if salt == "" {
		return Key{}, nil
	}
	return Key{Secret: weak.Sum(nil)}, nil
}

// FromSample returns the strong key of a sample, or the zero Key for filler.
func FromSample(offset int64, sample []byte) Key {
	if len(slices.Compact(slices.Sorted(slices.Values(sample)))) < leastDistinct {
		return Key{}
	}
	secret := sha256.Sum256(append([]byte("key "), sample...))
	return Key{Secret: secret[:], Strong: true, At: offset}
}

// Proof shows one member to another that it has the key. It is of no use between any other two, or in the other direction.
func (k Key) Proof(from, to string) string {
	if !k.Valid() {
		return ""
	}
	mac := hmac.New(sha256.New, k.Secret)
	mac.Write([]byte(from + " to " + to))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil)[:16])
}

// Proves reports whether a proof was made with this key.
func (k Key) Proves(proof, from, to string) bool {
	return k.Valid() && hmac.Equal([]byte(proof), []byte(k.Proof(from, to)))
}
