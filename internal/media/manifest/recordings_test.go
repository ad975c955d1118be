package manifest_test

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/test/labtest"
)

func eachRecording(t *testing.T, pattern string, check func(t *testing.T, name, text string, m *manifest.Manifest)) {
	files, _ := filepath.Glob(filepath.Join(labtest.Recordings(t, "manifests"), pattern))
	if len(files) == 0 {
		t.Fatal("there is no recording like", pattern)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			text, err := os.ReadFile(file)
			labtest.Check(t, err)
			_, name, _ := strings.Cut(filepath.Base(file), "__")
			check(t, name, string(text), parseEveryWay(t, string(text)))
		})
	}
}

// TestRecordedPlaylistsAreRead holds the parser against a second, naive reading, which splits the text at each URI line.
func TestRecordedPlaylistsAreRead(t *testing.T) {
	var (
		block     = regexp.MustCompile(`(?m)((?:^\s*#.*\n|^\s*\n)*)^[ \t]*([^#\s].*?)\s*$`)
		byteRange = regexp.MustCompile(`#EXT-X-BYTERANGE:(\S+)`)
		bandwidth = regexp.MustCompile(`#EXT-X-STREAM-INF:(?:.*[, ])?BANDWIDTH=(\d+)`)
		rendition = regexp.MustCompile(`#EXT-X-(?:MEDIA|I-FRAME-STREAM-INF):.*URI="([^"]+)"`)
		key       = regexp.MustCompile(`#EXT-X-KEY:.*URI="([^"]+)"`)
	)
	eachRecording(t, "*.m3u8", func(t *testing.T, _, text string, m *manifest.Manifest) {
		locate := func(reference string) string {
			target, err := base.Parse(reference)
			labtest.Check(t, err)
			return target.String()
		}
		var want, got []string
		var next int64
		for _, found := range block.FindAllStringSubmatch(strings.TrimPrefix(text, "\uFEFF"), -1) {
			segment := manifest.Segment{URL: locate(found[2])}
			if span := byteRange.FindStringSubmatch(found[1]); span != nil {
				var length int64
				fmt.Sscanf(span[1], "%d@%d", &length, &next)
				segment.Range.Start, segment.Range.End, next = next, next+length, next+length
			}
			if variant := bandwidth.FindStringSubmatch(found[1]); variant != nil {
				want = append(want, variant[1]+" "+segment.URL)
			} else if !strings.Contains(found[1], "#EXT-X-GAP") {
				want = append(want, spell(segment)...)
			}
		}
		var others []string
		for _, track := range m.Tracks {
			if got = append(got, spell(track.Listed...)...); track.Playlist != "" && track.Kind == manifest.Video && track.Group == "" {
				got = append(got, fmt.Sprint(track.Bandwidth, " ", track.Playlist))
			} else if track.Playlist != "" {
				others = append(others, track.Playlist)
			}
		}
		if len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("got  %q\nwant %q", got, want)
		}
		for form, read := range map[*regexp.Regexp][]string{rendition: others, key: m.Keys} {
			var named []string
			for _, found := range form.FindAllStringSubmatch(text, -1) {
				named = append(named, locate(found[1]))
			}
			labtest.Equal(t, form.String(), fmt.Sprint(slices.Compact(read)), fmt.Sprint(slices.Compact(named)))
		}
		// A playlist of type VOD cannot change, even if it lacks its last line (RFC 8216 §4.3.3.5).
		labtest.Equal(t, "live", m.Live, strings.Contains(text, "#EXTINF") && !strings.Contains(text, "#EXT-X-ENDLIST") && !strings.Contains(text, "TYPE:VOD"))
	})
}

// TestRecordedMPDsAreRead holds the parser against figures worked out from each file: whether it is live,
// its tracks, and of the first track its initialisation, number of segments, and first and last segment.
func TestRecordedMPDsAreRead(t *testing.T) {
	worked := map[string]string{
		"sample_mpd_multiple_baseUrls.mpd":  "true 14 [] 1 media/audio media/audio", // 3×2 for sound, 3×2+1 for the picture, 1 for text
		"sample_mpd_segment_template.mpd":   "true 6 [] 5 sq/0 sq/4",
		"dash-testcases-5b-1-thomson.mpd":   "false 11 [1/video_4000000bps.mp4] 45 1/video_23821645_4000000bps.mp4 1/video_23821689_4000000bps.mp4",
		"dashif-low-latency.mpd":            "true 2 [A48/init.mp4] 8 A48/236681992.m4s A48/236681999.m4s", // 1893456000 s ÷ 8 s
		"dash-live.mpd":                     "true 3 [1080/1080p-init.mp4] 1800 1080/1080p-segment-946726200.mp4 1080/1080p-segment-946727999.mp4",
		"dash-sidx.mpd":                     "false 3 [1080/@0-200 1080/@200-400] 1 1080 1080",
		"float_duration.mpd":                "false 7 [ai_318597.mp4d] 3007 a_318597_0.mp4d a_318597_3006.mp4d",
		"segment_list.mpd":                  "false 2 [a9e2/init.m4f] 4 a9e2/segment0.m4f a9e2/segment3.m4f",
		"segment_timeline_multi_period.mpd": "false 12 [audio/init.m4f] 16 audio/segment1.m4f audio/segment16.m4f",
	}
	eachRecording(t, "*.mpd", func(t *testing.T, name, _ string, m *manifest.Manifest) {
		tails := func(segments ...manifest.Segment) (short []string) {
			for _, word := range spell(segments...) {
				dir, file := path.Split(word)
				dir = path.Base(dir)
				if len(dir) > 8 {
					dir = dir[len(dir)-4:]
				}
				short = append(short, path.Join(dir, file))
			}
			return short
		}
		all := tails(slices.Collect(m.Tracks[0].Segments())...)
		got := fmt.Sprintf("%v %d %v %d %s %s", m.Live, len(m.Tracks), tails(m.Tracks[0].Init...), len(all), all[0], all[len(all)-1])
		labtest.Equal(t, "what was read", got, worked[name])
	})
}
