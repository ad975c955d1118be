package mediaindex

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/abema/go-mp4"
)

var errNotBoxes = errors.New("the bytes are not a run of MP4 boxes")

// nextBox cuts the first box off data. Only boxes with 32-bit sizes occur in heads and fragments.
func nextBox(data []byte) (kind string, payload, rest []byte, err error) {
	if len(data) < 8 {
		return "", nil, nil, errNotBoxes
	}
	size := int64(binary.BigEndian.Uint32(data))
	if size < 8 || size > int64(len(data)) {
		return "", nil, nil, errNotBoxes
	}
	return string(data[4:8]), data[8:size], data[size:], nil
}

// findBox returns the payload of the first box of a kind, and what follows it.
func findBox(data []byte, want string) (payload, rest []byte, err error) {
	for kind := ""; kind != want && err == nil; data = rest {
		kind, payload, rest, err = nextBox(data)
	}
	return payload, rest, err
}

func decodeBox(payload []byte, into mp4.IBox) error {
	_, err := mp4.Unmarshal(bytes.NewReader(payload), uint64(len(payload)), into, mp4.Context{})
	return err
}

func readMP4(head []byte) (*Index, error) {
	payload, rest, err := findBox(head, "sidx")
	if err != nil {
		return nil, errors.New("the file starts with no sidx box and no WebM header")
	}
	var sidx mp4.Sidx
	if err := decodeBox(payload, &sidx); err != nil {
		return nil, err
	}
	index := &Index{Timescale: int64(sidx.Timescale)}
	next := Segment{Offset: int64(len(head)-len(rest)) + int64(sidx.GetFirstOffset()), Start: int64(sidx.GetEarliestPresentationTime())}
	for _, reference := range sidx.References {
		if reference.ReferenceType {
			return nil, errors.New("the index has several levels")
		}
		next.Size, next.Duration = int64(reference.ReferencedSize), int64(reference.SubsegmentDuration)
		index.Segments = append(index.Segments, next)
		next.Offset, next.Start = next.Offset+next.Size, next.Start+next.Duration
	}
	return index, nil
}

func startOfFragment(data []byte) (start int64, err error) {
	last := ""
	for rest := data; len(rest) > 0 && err == nil; {
		last, _, rest, err = nextBox(rest)
	}
	if last != "mdat" {
		return 0, errNotBoxes
	}
	for _, kind := range []string{"moof", "traf", "tfdt"} {
		if data, _, err = findBox(data, kind); err != nil {
			return 0, err
		}
	}
	var tfdt mp4.Tfdt
	err = decodeBox(data, &tfdt)
	return int64(tfdt.GetBaseMediaDecodeTime()), err
}
