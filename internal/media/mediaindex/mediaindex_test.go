package mediaindex_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/internal/media/mediaindex"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestIndexAgreesWithFFprobeAndChecksSegments(t *testing.T) {
	for _, container := range []string{"mp4", "webm"} {
		for _, height := range []int{0, 72} {
			t.Run(fmt.Sprint(container, height), func(t *testing.T) {
				content := Encode(t, container, height, 35).Content
				file := Slice(content, 0, content.Size())
				index, err := mediaindex.Read(file[:2000], content.Size())
				Check(t, err)
				next := index.Segments[0].Offset
				for i, s := range index.Segments {
					Equal(t, "the offset", s.Offset, next)
					next += s.Size
					data := file[s.Offset:next]
					Check(t, index.Check(i, data))

					path := filepath.Join(t.TempDir(), "alone."+container)
					Check(t, os.WriteFile(path, append(file[:index.Segments[0].Offset:index.Segments[0].Offset], data...), 0o600))
					var start float64
					fmt.Sscan(strings.ReplaceAll(Run(t, "ffprobe", "-v", "quiet", "-show_entries", "packet=dts_time", "-of", "csv=p=0", path), ",", " "), &start)
					if gap := start - float64(index.Millis(s.Start))/1000; gap < -0.5 || gap > 0.5 {
						t.Errorf("ffprobe starts segment %d at %.2f s, %.2f s from the index", i+1, start, gap)
					}

					if index.Check(i, file[s.Offset-1:next-1]) == nil {
						t.Errorf("segment %d passes one byte out of place", i+1)
					}
					if index.Segments[i].Start += 10 * index.Timescale; index.Check(i, data) == nil {
						t.Errorf("segment %d passes ten seconds out of time", i+1)
					}
				}
				Equal(t, "the end of the last segment", next, content.Size())
				if _, err := mediaindex.Read(file[:2000], content.Size()/2); err == nil {
					t.Error("the index fits half the file")
				}
			})
		}
	}
}

func FuzzIndex(f *testing.F) {
	mp4 := Fragments(72, 3, 60).Content
	f.Add(Slice(mp4, 0, mp4.Size()))
	f.Add([]byte("\x1a\x45\xdf\xa3\x80\x18\x53\x80\x67\xaa" + "\x15\x49\xa9\x66\x87\x44\x89\x84\x45\x00\x00\x00" +
		"\x1c\x53\xbb\x6b\x8a\xbb\x88\xb3\x81\x00\xb7\x83\xf1\x81\x1b" + "\x1f\x43\xb6\x75\x8a\xe7\x81\x00\xec\x85\x00\x00\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, file []byte) {
		index, err := mediaindex.Read(file, int64(len(file)))
		if err != nil {
			return
		}
		for i, s := range index.Segments {
			index.Check(i, file[s.Offset:s.Offset+s.Size]) // out of bounds if the index does not fit
			if index.Millis(s.Duration) <= 0 {
				t.Errorf("segment %d takes no time", i+1)
			}
		}
	})
}
