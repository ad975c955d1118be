// Package ump reads and writes the framing of YouTube's media answers: a run of
// parts, each a type, a size and that many bytes.
package ump

import (
	"encoding/binary"
	"errors"
	"math/bits"
)

// ContentType must be sent exactly: players refuse even a charset after it.
const ContentType = "application/vnd.yt-ump"

// Type says what a part holds.
type Type uint32

// The types that Potluck acts on. Others are skipped by their size.
const (
	OnesieHeader     Type = 10
	OnesieData       Type = 11
	EncryptedMedia   Type = 12
	MediaHeader      Type = 20
	Media            Type = 21
	MediaEnd         Type = 22
	LiveMetadata     Type = 31
	NextRequest      Type = 35
	FormatMetadata   Type = 42
	Redirect         Type = 43
	Error            Type = 44
	Seek             Type = 45
	Reload           Type = 46
	StartPolicy      Type = 47
	RequestID        Type = 52
	CancelPolicy     Type = 53
	ContextUpdate    Type = 57
	ProtectionStatus Type = 58
	ContextPolicy    Type = 59
	AdCuePoints      Type = 69
	TimelineData     Type = 71
)

// MaxPart bounds one part, since a Splitter holds it whole. Real ones stay under 1 MiB.
const MaxPart = 16 << 20

// ErrTooLarge means that a part is over MaxPart, or that the body is not UMP.
var ErrTooLarge = errors.New("a UMP part is too large")

// Append adds one part, whose payload is the pieces joined, to a body.
func Append(body []byte, kind Type, pieces ...[]byte) []byte {
	size := 0
	for _, piece := range pieces {
		size += len(piece)
	}
	body = appendVarint(appendVarint(body, uint32(kind)), uint32(size))
	for _, piece := range pieces {
		body = append(body, piece...)
	}
	return body
}

// This varint is not protobuf's: the first byte's leading ones count the bytes
// that follow, and its other bits are the value's lowest.
func appendVarint(to []byte, value uint32) []byte {
	more := max(0, bits.Len32(value)-1) / 7
	if more == 4 {
		return binary.LittleEndian.AppendUint32(append(to, 0xf0), value)
	}
	low := 7 - more
	to = append(to, byte(uint(0xff00)>>more)|byte(value&(1<<low-1)))
	for value >>= low; more > 0; more, value = more-1, value>>8 {
		to = append(to, byte(value))
	}
	return to
}

// varint returns a size of 0 if from ends too soon.
func varint(from []byte) (value uint32, size int) {
	if len(from) == 0 {
		return 0, 0
	}
	more := min(bits.LeadingZeros8(^from[0]), 4)
	switch {
	case len(from) <= more:
		return 0, 0
	case more == 4:
		return binary.LittleEndian.Uint32(from[1:]), 5
	}
	low := 7 - more
	value = uint32(from[0]) & (1<<low - 1)
	for i, b := range from[1 : 1+more] {
		value |= uint32(b) << (low + 8*i)
	}
	return value, 1 + more
}

// Splitter finds the parts in a body that is written to it in pieces of any size.
type Splitter struct {
	// OnPart gets each whole part. The payload lasts only for the call. An error ends the split.
	OnPart func(kind Type, payload []byte) error

	pending []byte
	err     error
}

// Write returns the same error for ever once it has returned one.
func (s *Splitter) Write(piece []byte) (int, error) {
	if s.err != nil {
		return 0, s.err
	}
	s.pending = append(s.pending, piece...)
	rest := s.pending
	for s.err == nil {
		kind, kindSize := varint(rest)
		size, sizeSize := varint(rest[kindSize:])
		head := kindSize + sizeSize
		if kindSize > 0 && size > MaxPart {
			s.err = ErrTooLarge
		}
		if s.err != nil || kindSize == 0 || sizeSize == 0 || len(rest)-head < int(size) {
			break
		}
		s.err = s.OnPart(Type(kind), rest[head:head+int(size)])
		rest = rest[head+int(size):]
	}
	if len(rest) < len(s.pending) {
		s.pending = s.pending[:copy(s.pending, rest)]
	}
	return len(piece), s.err
}

// Whole reports whether what was written so far ends where a part does.
func (s *Splitter) Whole() bool { return s.err == nil && len(s.pending) == 0 }
