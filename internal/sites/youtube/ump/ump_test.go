package ump

import (
	"bytes"
	"encoding/hex"
	"errors"
	"reflect"
	"slices"
	"testing"
)

func TestVarintsAtEachBoundary(t *testing.T) {
	for value, want := range map[uint32]string{
		0: "00", 127: "7f", 128: "8002", 16383: "bfff", 16384: "c00002", 65537: "c10008", 2097151: "dfffff",
		2097152: "e0000002", 268435455: "efffffff", 268435456: "f000000010", 4294967295: "f0ffffffff",
	} {
		encoded := appendVarint(nil, value)
		if got := hex.EncodeToString(encoded); got != want {
			t.Errorf("%d is written as %s, want %s", value, got, want)
		}
		if got, size := varint(encoded); got != value || size != len(encoded) {
			t.Errorf("%s is read as %d in %d bytes", want, got, size)
		}
		if _, size := varint(encoded[:len(encoded)-1]); size != 0 {
			t.Errorf("%s less its last byte is read as whole", want)
		}
	}
}

type part struct {
	kind    Type
	payload string
}

func split(body []byte, step int) (parts []part, whole bool, err error) {
	s := Splitter{OnPart: func(kind Type, payload []byte) error {
		parts = append(parts, part{kind, string(payload)})
		return nil
	}}
	for piece := range slices.Chunk(body, step) {
		_, err = s.Write(piece)
	}
	return parts, s.Whole(), err
}

func TestPartsAreFoundWhereverReadsEnd(t *testing.T) {
	want := []part{{ProtectionStatus, "\x08\x01"}, {300, ""}, {Media, string(bytes.Repeat([]byte("ab"), 9000))}, {MediaEnd, "\x00"}}
	var body []byte
	for _, p := range want {
		body = Append(body, p.kind, []byte(p.payload))
	}
	for _, step := range []int{1, 2, 3, 7, 4096, len(body)} {
		if got, whole, err := split(body, step); !reflect.DeepEqual(got, want) || !whole || err != nil {
			t.Errorf("in steps of %d: %d parts, whole %v, error %v", step, len(got), whole, err)
		}
	}
	if got, whole, _ := split(body[:len(body)-1], 100); whole || len(got) != 3 {
		t.Errorf("a cut body gave %d parts, whole %v", len(got), whole)
	}
}

func TestHugePartIsRefusedBeforeItIsHeld(t *testing.T) {
	if _, _, err := split(appendVarint([]byte{byte(Media)}, MaxPart+1), 1); !errors.Is(err, ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}

func FuzzSplitter(f *testing.F) {
	f.Add(Append(Append(nil, MediaHeader, []byte("header")), 70000, make([]byte, 200)), uint8(3))
	f.Add([]byte("\xff\xff\xff\xff\xff\xf0"), uint8(0))
	f.Fuzz(func(t *testing.T, body []byte, step uint8) {
		atOnce, whole, _ := split(body, len(body)+1)
		if inPieces, alsoWhole, _ := split(body, int(step)+1); !reflect.DeepEqual(atOnce, inPieces) || whole != alsoWhole {
			t.Fatal("the parts depend on where reads end")
		}
		var rewritten []byte
		for _, p := range atOnce {
			rewritten = Append(rewritten, p.kind, []byte(p.payload))
		}
		if again, whole, _ := split(rewritten, 64); !reflect.DeepEqual(again, atOnce) || !whole {
			t.Fatal("written parts do not read back")
		}
	})
}
