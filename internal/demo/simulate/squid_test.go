package simulate

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/potluck-cache/potluck/test/labtest"
)

const squidLog = `1700000060.000    900 192.0.2.2 TCP_HIT/200 500100 GET http://v.example/a.mp4 - HIER_NONE/- video/mp4
1700000000.000   1200 192.0.2.1 TCP_MISS/200 500000 GET http://v.example/a.mp4 - HIER_DIRECT/198.51.100.1 video/mp4
1700000120.000    100 192.0.2.1 TCP_MISS_ABORTED/200 9000 GET http://v.example/a.mp4 - HIER_DIRECT/198.51.100.1 -

1700000121.000    100 192.0.2.1 TCP_MISS/206 9000 GET http://v.example/b.mp4 - HIER_DIRECT/198.51.100.1 video/mp4
1700000122.000    100 192.0.2.1 TCP_MISS/200 9000 GET http://v.example/play? - HIER_DIRECT/198.51.100.1 video/webm
1700000123.000    100 192.0.2.1 TCP_TUNNEL/200 9000 CONNECT v.example:443 - HIER_DIRECT/198.51.100.1 -
1700000124.000    100 192.0.2.1 TCP_MISS/2
`

func TestSquidLogReadsTheSameHoweverItWasSaved(t *testing.T) {
	windows := strings.ReplaceAll(squidLog, "\n", "\r\n")
	marked, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	unmarked, _ := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(squidLog)
	want := []View{
		{User: 1, Length: 500100, Watched: 500100},
		{At: time.Minute, Length: 500100, Watched: 500100},
		{At: 2 * time.Minute, User: 1, Length: 500100, Watched: 9000},
	}
	for _, text := range []string{squidLog, "\ufeff" + windows, marked, unmarked} {
		trace, skipped, err := ReadSquidLog(strings.NewReader(text))
		labtest.Check(t, err)
		labtest.Equal(t, "skipped", skipped, Skipped{Other: 1, Ranges: 1, Stripped: 1, Damaged: 1})
		if got := slices.Collect(trace.Views); !slices.Equal(got, want) || trace.Users != 2 || trace.Span != 2*time.Minute {
			t.Errorf("got %+v of %+v", got, trace)
		}
	}
}

func TestUnusableSquidLogSaysWhy(t *testing.T) {
	for text, want := range map[string]string{"": "native format", "a\nb\n": "2 unreadable", "\n" + strings.Repeat("x", maxLineBytes): "line 2"} {
		if _, _, err := ReadSquidLog(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q in it", err, want)
		}
	}
}

func FuzzSquidLog(f *testing.F) {
	f.Add([]byte(squidLog))
	f.Add([]byte("0 0 a A/200 0 GET x.ts - - -"))
	f.Fuzz(func(t *testing.T, log []byte) {
		trace, _, err := ReadSquidLog(bytes.NewReader(log))
		if err != nil {
			return
		}
		results, err := Compare(t.Context(), Campus{Disk: 1e6, Gateway: 1e6, Uptime: 0.5, Adoption: 0.5}, trace)
		labtest.Check(t, err)
		for _, r := range results {
			if r.Uplink < results[len(results)-1].Uplink || r.Uplink > r.Watched {
				t.Errorf("%+v is above the ceiling, or costs more than it watched", r)
			}
		}
	})
}
