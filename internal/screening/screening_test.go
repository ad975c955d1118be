package screening

import (
	"mime"
	"slices"
	"strings"
	"testing"
)

func pieces(url string, times ...float64) (list []Piece) {
	for pair := range slices.Chunk(times, 2) {
		list = append(list, Piece{Run: Run{pair[0], pair[1]}, URL: url})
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

func FuzzTrackType(f *testing.F) {
	f.Add([]byte("stsd avc1 avcC"), false)
	f.Add([]byte("A_OPUS V_VP9"), true)
	f.Fuzz(func(t *testing.T, head []byte, webM bool) {
		if text, sound := trackType(head, webM); text != "" {
			if kind, _, err := mime.ParseMediaType(text); err != nil || strings.HasPrefix(kind, "audio/") != sound || strings.HasSuffix(kind, "/webm") != webM {
				t.Errorf("got %q, %v", text, err)
			}
		}
	})
}
