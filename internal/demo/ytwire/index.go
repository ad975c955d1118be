package ytwire

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"
)

// Index is the table of segments at the head of a track.
type Index struct {
	// Start is where the table begins. The init segment is what comes before.
	Start int64
	// Timescale is ticks in a second.
	Timescale int64
	Segments  []Segment
}

// Segment is a run of bytes and when it plays, in ticks.
type Segment struct{ Offset, Size, Start, Duration int64 }

// Millis converts ticks, rounding up.
func (x Index) Millis(ticks int64) int64 { return (ticks*1000 + x.Timescale - 1) / x.Timescale }

// End is when the track ends, in ticks.
func (x Index) End() int64 {
	last := x.Segments[len(x.Segments)-1]
	return last.Start + last.Duration
}

// ReadIndex reads an MP4's sidx box or a WebM's cues from the head of a file of the given length.
func ReadIndex(head []byte, length int64) (Index, error) {
	index := readSidx(head)
	if bytes.HasPrefix(head, []byte("\x1a\x45\xdf\xa3")) {
		index = readCues(head, length)
	}
	if index.Timescale == 0 || len(index.Segments) == 0 {
		return index, ErrMalformed
	}
	return index, nil
}

// number reads big-endian bytes, and takes those that are missing for none.
func number(data []byte, at, size int64) (n int64) {
	end := int64(len(data))
	for _, b := range data[min(at, end):min(at+size, end)] {
		n = n<<8 | int64(b)
	}
	return n
}

func readSidx(head []byte) (x Index) {
	sidx := int64(binary.BigEndian.Uint32([]byte("sidx")))
	for number(head, x.Start+4, 4) != sidx {
		if number(head, x.Start, 4) == 0 {
			return x
		}
		x.Start += number(head, x.Start, 4)
	}
	box := head[x.Start:]
	wide := 4 + 4*number(box, 8, 1) // version 1 has 64-bit times and offsets
	x.Timescale = number(box, 16, 4)
	next := Segment{Start: number(box, 20, wide), Offset: x.Start + number(box, 0, 4) + number(box, 20+wide, wide)}
	for i := range number(box, 22+2*wide, 2) {
		entry := 24 + 2*wide + 12*i
		next.Size = number(box, entry, 4)
		next.Duration = number(box, entry+4, 4)
		x.Segments = append(x.Segments, next)
		next.Offset, next.Start = next.Offset+next.Size, next.Start+next.Duration
	}
	return x
}

// element is an EBML element. Its offsets are in the file.
type element struct{ id, start, body, end int64 }

func (e element) find(head []byte, id int64) (found []element) {
	width := func(at int64) int64 { return int64(min(bits.LeadingZeros8(byte(number(head, at, 1))), 7) + 1) }
	for at := e.body; at < min(e.end, int64(len(head))); {
		sizeAt := at + width(at)
		body := sizeAt + width(sizeAt)
		child := element{number(head, at, width(at)), at, body, body + number(head, sizeAt, width(sizeAt))&(1<<(7*width(sizeAt))-1)}
		if child.id == id {
			found = append(found, child)
		}
		at = child.end
	}
	return found
}

func (e element) path(head []byte, ids ...int64) element {
	for _, id := range ids {
		e = append(e.find(head, id), element{})[0]
	}
	return e
}

func (e element) value(head []byte, ids ...int64) int64 {
	e = e.path(head, ids...)
	return number(head, e.body, e.end-e.body)
}

// readCues takes a tick for a millisecond, as ffmpeg and YouTube write them.
func readCues(head []byte, length int64) Index {
	const (
		segmentID = 0x18538067
		info      = 0x1549a966
		duration  = 0x4489
		cuesID    = 0x1c53bb6b
		point     = 0xbb
		pointTime = 0xb3
		positions = 0xb7
		cluster   = 0xf1
	)
	segment := element{end: length}.path(head, segmentID)
	cues := segment.path(head, cuesID)
	x := Index{Start: cues.start, Timescale: 1000}
	for _, cue := range cues.find(head, point) {
		x.Segments = append(x.Segments, Segment{Offset: segment.body + cue.value(head, positions, cluster), Start: cue.value(head, pointTime)})
	}
	written := segment.path(head, info, duration)
	ends := math.Float64frombits(uint64(written.value(head)))
	if written.end-written.body == 4 {
		ends = float64(math.Float32frombits(uint32(written.value(head))))
	}
	after := Segment{Offset: length, Start: int64(math.Round(ends))}
	for i := len(x.Segments) - 1; i >= 0; i-- {
		s := &x.Segments[i]
		s.Size, s.Duration = after.Offset-s.Offset, after.Start-s.Start
		after = *s
	}
	return x
}
