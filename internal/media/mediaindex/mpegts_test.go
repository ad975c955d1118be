package mediaindex

import (
	"bytes"
	"slices"
	"testing"
	"time"
)

// packet returns an MPEG-TS packet that begins a table or a frame.
func packet(pid int, payload ...byte) []byte {
	whole := append([]byte{0x47, 0x40 | byte(pid>>8), byte(pid), 0x10}, payload...)
	return append(whole, bytes.Repeat([]byte{0xff}, packetBytes-len(whole))...)
}

func FuzzProgram(f *testing.F) {
	segment := bytes.Join([][]byte{
		packet(0, 0, 0, 0xb0, 13, 0, 1, 0xc1, 0, 0, 0, 1, 0xf0, 0),
		packet(0x1000, 0, 2, 0xb0, 23, 0, 1, 0xc1, 0, 0, 0xe1, 0, 0xf0, 0, 27, 0xe1, 0, 0xf0, 0, 15, 0xe1, 1, 0xf0, 0),
		packet(0x100, 0, 0, 1, 0xe0, 0, 0, 0x80, 0x80, 5, 0x21, 0, 0x05, 0xbf, 0x21),
	}, nil)
	if got := ReadProgram(segment); !slices.Equal(got.Streams, []Stream{{27, 256}, {15, 257}}) || got.Start != time.Second {
		f.Errorf("got %+v", got)
	}
	f.Add(segment)
	f.Fuzz(func(t *testing.T, data []byte) {
		if p := ReadProgram(data); p.Start < 0 || p.Start > 27*time.Hour {
			t.Fatalf("it starts at %v", p.Start)
		}
	})
}
