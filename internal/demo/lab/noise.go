package lab

import (
	"encoding/binary"
	"io"
)

// Noise returns size bytes that depend on seed and differ at every place, without holding them in memory.
func Noise(seed uint64, size int64) *io.SectionReader {
	return io.NewSectionReader(noise(seed), 0, size)
}

type noise uint64

// ReadAt is hidden from the race detector, which would make it many times slower.
//
//go:norace
func (seed noise) ReadAt(p []byte, offset int64) (int, error) {
	var word [8]byte
	for done := 0; done < len(p); {
		at := uint64(offset) + uint64(done)
		mixed := (at/8 + uint64(seed)<<40 + 1) * 0x9e3779b97f4a7c15
		mixed ^= mixed >> 29
		if at%8 == 0 && len(p)-done >= 8 {
			binary.LittleEndian.PutUint64(p[done:], mixed)
			done += 8
		} else {
			binary.LittleEndian.PutUint64(word[:], mixed)
			done += copy(p[done:], word[at%8:])
		}
	}
	return len(p), nil
}
