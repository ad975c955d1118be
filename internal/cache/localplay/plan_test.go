package localplay

import (
	"encoding/json"
	"mime"
	"slices"
	"testing"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

func pieces(url string, times ...float64) (list []Piece) {
	for pair := range slices.Chunk(times, 2) {
		list = append(list, Piece{Run: Run{pair[0], pair[1]}, Part: Part{URL: url}})
	}
	return list
}

func TestBestQualityIsKeptAndOnlyTimesWithSoundPlay(t *testing.T) {
	picture := withoutRepeats(slices.Concat(pieces("H", 5, 10, 30, 35), pieces("l", 0, 5, 5, 10, 10, 15)))
	var order string
	for _, piece := range picture {
		order += piece.URL
	}
	runs := commonRuns([][]Piece{picture, pieces("sound", 0, 12, 20, 40)})
	if order != "lHlH" || !slices.Equal(runs, []Run{{0, 12}, {30, 35}}) {
		t.Errorf("got %s, %v", order, runs)
	}
}

func TestManyRangesOfOneFileFitOneNote(t *testing.T) {
	var cues []Cue
	for i := range int64(5000) {
		cues = append(cues, Cue{Run: Run{float64(i) * 2.002, float64(i+1) * 2.002}, Bytes: byterange.Span{Start: i * 1e7, End: (i + 1) * 1e7}})
	}
	text := CueSheet{Cues: cues}.note()
	var read CueSheet
	if err := json.Unmarshal(text, &read); err != nil || len(text) > cachestore.MaxNoteSize {
		t.Fatalf("%d bytes, %v", len(text), err)
	}
	if first, last := read.Cues[0], read.Cues[len(read.Cues)-1]; first.Bytes.Start != 0 || last.Bytes.End != 5e10 || last.End != cues[4999].End {
		t.Errorf("it runs from %+v to %+v", first, last)
	}
}

func FuzzTypeOf(f *testing.F) {
	f.Add([]byte("stsd avc1 avcC mp4a"))
	f.Add([]byte("\x1a\x45\xdf\xa3 A_OPUS"))
	f.Fuzz(func(t *testing.T, head []byte) {
		if text := typeOf(head); text != "" {
			if _, _, err := mime.ParseMediaType(text); err != nil || isSound(text) && isMuxed(text) {
				t.Errorf("got %q, %v", text, err)
			}
		}
	})
}
