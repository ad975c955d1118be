package labtest

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

// Encode makes a track from ffmpeg's test sources, cut and indexed as YouTube's are: H.264 or AAC in
// "mp4", VP9 or Opus in "webm". A height of 0 gives audio.
func Encode(t testing.TB, container string, height, seconds int) lab.Track {
	t.Helper()
	track, path := lab.Track{Height: height, Itag: height + len(container)}, filepath.Join(t.TempDir(), "track."+container)
	video := fmt.Sprintf("-f lavfi -i testsrc2=size=%dx%d:rate=6:duration=%d -pix_fmt yuv420p -g 32 -keyint_min 32 ",
		height*2, height, seconds)
	audio := fmt.Sprintf("-f lavfi -i sine=beep_factor=2:sample_rate=16000:duration=%d -b:a 16k ", seconds)
	mp4, webm := " -movflags +dash+global_sidx+skip_trailer", " -dash 1 -cues_to_front 1 -cluster_size_limit 50M"
	var args string
	switch {
	case container == "mp4" && height > 0:
		track.MIME, args = `video/mp4; codecs="avc1.64000c"`, video+"-c:v libx264 -preset veryfast -bf 0 -sc_threshold 0"+mp4
	case container == "mp4":
		track.MIME, args = `audio/mp4; codecs="mp4a.40.2"`, audio+"-c:a aac -frag_duration 10000000"+mp4
	case height > 0:
		track.MIME, args = `video/webm; codecs="vp9"`, video+"-c:v libvpx-vp9 -deadline realtime -cpu-used 8 -b:v 60k"+webm
	default:
		track.MIME, args = `audio/webm; codecs="opus"`, audio+"-c:a libopus -compression_level 0 -cluster_time_limit 10000"+webm
	}
	FFmpeg(t, append(strings.Fields(args), path)...)
	data, err := os.ReadFile(path)
	Check(t, err)
	track.Content = bytes.NewReader(data)
	return track
}

// Fragments makes an indexed MP4 track of any size, whose media is noise. Each segment lasts five seconds.
func Fragments(height, segments, segmentSize int) lab.Track {
	words := func(values ...int) (data []byte) {
		for _, value := range values {
			data = binary.BigEndian.AppendUint32(data, uint32(value))
		}
		return data
	}
	box := func(kind string, payload ...[]byte) []byte {
		body := slices.Concat(payload...)
		return slices.Concat(words(8+len(body)), []byte(kind), body)
	}
	const timescale, ticks, framing = 1000, 5000, 40
	index := words(0, 1, timescale, 0, 0, segments)
	noise := lab.Noise(uint64(height), int64(segments*segmentSize))
	var media []byte
	for i := range segments {
		index = append(index, words(segmentSize, ticks, 0)...)
		fill := Slice(noise, int64(i*segmentSize), int64((i+1)*segmentSize-framing))
		media = append(append(media, box("moof", box("traf", box("tfdt", words(0, i*ticks))))...), box("mdat", fill)...)
	}
	track := lab.Track{Itag: 100 + height, Height: height, MIME: "video/mp4"}
	if height == 0 {
		track.MIME = "audio/mp4"
	}
	track.Content = bytes.NewReader(slices.Concat(box("ftyp", []byte("dash")), box("sidx", index), media))
	return track
}

// Open starts a SABR playback.
func (c *Client) Open(video lab.Video) *lab.Player {
	c.t.Helper()
	player, err := c.Viewer.Open(c.t.Context(), video)
	Check(c.t, err)
	return player
}

// Play plays a whole video over SABR, checks its bytes, and returns their sources.
func (c *Client) Play(video lab.Video) Served {
	c.t.Helper()
	player := c.Open(video)
	var err error
	served := c.Measure(func() { err = player.PlayToEnd(c.t.Context()) })
	Check(c.t, err)
	return served
}

// Metric returns one series of the role on dir, named as it is printed, or fails the test.
func Metric(t testing.TB, dir, series string) float64 {
	t.Helper()
	role, err := admin.Find(dir)
	Check(t, err)
	body, err := admin.Open(t.Context(), role, http.MethodGet, "/metrics", admin.None{})
	Check(t, err)
	defer body.Close()
	text, err := io.ReadAll(body)
	Check(t, err)
	_, rest, _ := strings.Cut(string(text), "\n"+series+" ")
	number, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(number, 64)
	if err != nil {
		t.Fatalf("there is no metric %s", series)
	}
	return value
}
