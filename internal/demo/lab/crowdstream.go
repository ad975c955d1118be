package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
)

// liveWindow is how many segments a live playlist lists.
const liveWindow = 6

// Stream is an HLS stream of noise in two qualities, whose sizes are in the ratio 960:410.
// It is master.m3u8, and high/ and low/ with index.m3u8 and 0.ts, 1.ts and so on.
type Stream struct {
	Dir       string
	Plays     time.Duration
	HighBytes int64
}

// LowBytes is the size of a low segment.
func (s Stream) LowBytes() int64 { return s.HighBytes * 410 / 960 }

// Rate is what one viewer takes at high quality, in bytes a second.
func (s Stream) Rate() float64 { return float64(s.HighBytes) / s.Plays.Seconds() }

// Segment returns the bytes of a segment of "high" or "low" quality.
func (s Stream) Segment(quality string, n int) []byte {
	size, seed := s.HighBytes, uint64(2*n)
	if quality == "low" {
		size, seed = s.LowBytes(), seed+1
	}
	data, _ := io.ReadAll(Noise(seed, size))
	return data
}

// WriteVideo writes a video on demand.
func (s Stream) WriteVideo(segments int) error { return s.write(0, 0, segments, "#EXT-X-ENDLIST\n") }

// WriteLive brings a live stream from having the segments below from, to having those below to.
func (s Stream) WriteLive(from, to int) error { return s.write(max(0, to-liveWindow), from, to, "") }

// Broadcast adds a segment each time that one has played, until ctx ends. It starts after WriteLive(0, from).
func (s Stream) Broadcast(ctx context.Context, from int) error {
	for n, due := from, time.Now().Add(s.Plays); wait.For(ctx, time.Until(due)); n, due = n+1, due.Add(s.Plays) {
		if err := s.WriteLive(n, n+1); err != nil {
			return err
		}
	}
	return nil
}

func (s Stream) write(firstListed, firstNew, end int, ending string) (err error) {
	for _, quality := range []string{"low", "high"} {
		var playlist strings.Builder
		fmt.Fprintf(&playlist, "#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-TARGETDURATION:%.0f\n#EXT-X-MEDIA-SEQUENCE:%d\n",
			max(1, s.Plays.Seconds()), firstListed)
		for n := firstListed; n < end; n++ {
			fmt.Fprintf(&playlist, "#EXTINF:%.3f,\n%d.ts\n", s.Plays.Seconds(), n)
		}
		for n := firstNew; n < end; n++ {
			err = errors.Join(err, s.put(fmt.Sprintf("%s/%d.ts", quality, n), s.Segment(quality, n)))
		}
		err = errors.Join(err, s.put(quality+"/index.m3u8", []byte(playlist.String()+ending)))
	}
	if firstNew > 0 {
		return err
	}
	const master = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=%.0f\nhigh/index.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=%.0f\nlow/index.m3u8\n"
	return errors.Join(err, s.put("master.m3u8", fmt.Appendf(nil, master, 8*s.Rate(), 8*s.Rate()*410/960)))
}

// put renames a whole file into place, as encoders do.
func (s Stream) put(name string, data []byte) error {
	path := filepath.Join(s.Dir, name)
	return errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path+".tmp", data, 0o644), os.Rename(path+".tmp", path))
}
