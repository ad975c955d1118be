// Package mediaindex reads the table of segments at the head of a DASH file
// (an MP4's sidx, a WebM's cues), and checks a segment's bytes against it.
// It also reads the program map of an MPEG-TS segment.
package mediaindex

import (
	"bytes"
	"errors"
	"fmt"
	"sort"
	"time"
)

const (
	// MaxHead bounds the init segment and index together. Ten hours of video take about 150 kB.
	MaxHead = 4 << 20
	// maxTicks keeps sums of times, and their conversions, from overflowing.
	maxTicks    = 1 << 42
	maxDuration = 1000 * time.Hour
)

// Index lists the segments of one file, in order and without gaps.
type Index struct {
	WebM bool `json:"webm,omitempty"`
	// Timescale is ticks in a second.
	Timescale int64     `json:"timescale"`
	Segments  []Segment `json:"segments"`
}

// Segment is where a run of media lies in its file, and when it plays, in ticks.
type Segment struct {
	Offset   int64 `json:"offset"`
	Size     int64 `json:"size"`
	Start    int64 `json:"start"`
	Duration int64 `json:"duration"`
}

// IsWebM goes by the first bytes of a file.
func IsWebM(head []byte) bool { return bytes.HasPrefix(head, []byte("\x1a\x45\xdf\xa3")) }

// Read returns the index in head, the first bytes of a file of the given length.
func Read(head []byte, length int64) (index *Index, err error) {
	head = head[:min(len(head), MaxHead)]
	if IsWebM(head) {
		index, err = readWebM(head, length)
	} else {
		index, err = readMP4(head)
	}
	if err != nil {
		return nil, err
	}
	if index.Timescale <= 0 || len(index.Segments) == 0 {
		return nil, errors.New("the index is empty")
	}
	for i, s := range index.Segments {
		placed := s.Offset > 0 && s.Size > 0 && s.Size <= length-s.Offset
		timed := s.Start >= 0 && s.Start < maxTicks && s.Duration > 0 && s.Duration < maxTicks
		if !placed || !timed || (s.Start+s.Duration)/index.Timescale > int64(maxDuration/time.Second) {
			return nil, fmt.Errorf("segment %d of the index does not fit the file", i+1)
		}
	}
	return index, nil
}

// Millis converts ticks, rounding up. Some players add up durations to find
// the end, and would wait for ever for a missing millisecond.
func (x *Index) Millis(ticks int64) int64 { return (ticks*1000 + x.Timescale - 1) / x.Timescale }

// At returns the place of the first segment that ends after a time, or len(x.Segments).
func (x *Index) At(millis int64) int {
	return sort.Search(len(x.Segments), func(i int) bool { return x.Millis(x.Segments[i].Start+x.Segments[i].Duration) > millis })
}

// Check returns an error unless data is framed as one whole segment, and plays at the time of the one at place.
func (x *Index) Check(place int, data []byte) error {
	segment, startOf := x.Segments[place], startOfFragment
	if x.WebM {
		startOf = startOfCluster
	}
	if int64(len(data)) != segment.Size {
		return errors.New("the segment's size differs from the index")
	}
	start, err := startOf(data)
	if err != nil {
		return err
	}
	// The index has presentation times and the segment has decode times, a few frames apart.
	if slack := max(segment.Duration/2, x.Timescale/4); start < segment.Start-slack || start > segment.Start+slack {
		return errors.New("the segment's time differs from the index")
	}
	return nil
}
