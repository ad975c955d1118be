package mediaindex

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"math/bits"

	"github.com/at-wat/ebml-go"
)

// Element ids, from RFC 9559.
const (
	idSegment   = 0x18538067
	idInfo      = 0x1549a966
	idCues      = 0x1c53bb6b
	idCluster   = 0x1f43b675
	idTimestamp = 0xe7
)

var errNotElements = errors.New("the bytes are not a run of WebM elements")

// element is the head of one. Its body may run past the bytes in hand.
type element struct {
	id         uint64
	head, size int64
}

func (e element) end() int64 { return e.head + e.size }

// vint returns a number with its length marker, and a length of 0 if there is none.
func vint(data []byte) (value uint64, length int) {
	if len(data) == 0 {
		return 0, 0
	}
	length = bits.LeadingZeros8(data[0]) + 1
	if length > min(8, len(data)) {
		return 0, 0
	}
	return bigEndian(data[:length]), length
}

func bigEndian(data []byte) (value uint64) {
	for _, b := range data {
		value = value<<8 | uint64(b)
	}
	return value
}

func elementAt(data []byte) (e element, ok bool) {
	id, idLength := vint(data)
	size, sizeLength := vint(data[idLength:])
	return element{id, int64(idLength + sizeLength), int64(size &^ (1 << (7 * sizeLength)))}, idLength > 0 && sizeLength > 0
}

// findElement returns the first element with an id, and data from its start.
func findElement(data []byte, id uint64) (element, []byte, error) {
	for {
		e, ok := elementAt(data)
		switch {
		case ok && e.id == id:
			return e, data, nil
		case !ok || e.end() > int64(len(data)):
			return e, nil, errNotElements
		}
		data = data[e.end():]
	}
}

type webmHead struct {
	Info struct {
		TimecodeScale uint64
		Duration      float64
	}
	Cues struct {
		CuePoint []struct {
			CueTime           uint64
			CueTrackPositions struct{ CueClusterPosition uint64 }
		}
	}
}

func readWebM(head []byte, length int64) (*Index, error) {
	segment, body, err := findElement(head, idSegment)
	if err != nil {
		return nil, err
	}
	body = body[segment.head:]
	base := int64(len(head) - len(body)) // cue positions count from here
	var parsed webmHead
	for _, id := range []uint64{idInfo, idCues} {
		e, data, err := findElement(body, id)
		if err != nil || e.end() > int64(len(data)) {
			return nil, errors.New("the WebM file has no cues before its media")
		}
		if err := ebml.Unmarshal(bytes.NewReader(data[:e.end()]), &parsed, ebml.WithMaxLeafElementSize(uint64(e.size))); err != nil {
			return nil, err
		}
	}
	index := &Index{WebM: true, Timescale: int64(1e9 / cmp.Or(parsed.Info.TimecodeScale, 1e6))}
	for _, cue := range parsed.Cues.CuePoint {
		next := Segment{Offset: base + int64(cue.CueTrackPositions.CueClusterPosition), Start: int64(cue.CueTime)}
		if n := len(index.Segments); n == 0 || index.Segments[n-1].Offset != next.Offset { // a cluster may have several cues
			index.Segments = append(index.Segments, next)
		}
	}
	next := Segment{Offset: min(length, base+segment.size), Start: int64(math.Ceil(parsed.Info.Duration))}
	for i := len(index.Segments) - 1; i >= 0; i-- {
		s := &index.Segments[i]
		s.Size, s.Duration, next = next.Offset-s.Offset, next.Start-s.Start, *s
	}
	return index, nil
}

func startOfCluster(data []byte) (int64, error) {
	for rest := data; len(rest) > 0; {
		e, ok := elementAt(rest)
		if !ok || e.id != idCluster || e.end() > int64(len(rest)) {
			return 0, errNotElements
		}
		rest = rest[e.end():]
	}
	cluster, _ := elementAt(data)
	stamp, body, err := findElement(data[cluster.head:cluster.end()], idTimestamp)
	if err != nil || stamp.size > 8 || stamp.end() > int64(len(body)) {
		return 0, errNotElements
	}
	return int64(bigEndian(body[stamp.head:stamp.end()])), nil
}
