package manifest_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/internal/media/manifest"
)

func TestASmallManifestCannotTakeMuchMemory(t *testing.T) {
	long, list := strings.Repeat("a", 16000), "<SegmentList>"+strings.Repeat("<SegmentURL/>", 10000)+"</SegmentList>"
	for name, inside := range map[string]string{
		"a long path":   "<BaseURL>http://a.test/" + long + "</BaseURL>" + list,
		"a long user":   "<BaseURL>http://" + long + "@a.test/</BaseURL>" + list,
		"a long scheme": "<BaseURL>" + long + "://a.test/</BaseURL>" + list,
		"an opaque URL": "<BaseURL>urn:" + long + "</BaseURL>" + list,
		"many numbers":  `<SegmentTemplate duration="1" media="` + strings.Repeat("$Time%099d$", 1000) + `"/>`,
	} {
		text := "<MPD><Period><AdaptationSet><Representation>" + inside + "</Representation></AdaptationSet></Period></MPD>"
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := manifest.Parse([]byte(text), base, now)
		runtime.ReadMemStats(&after)
		if took := after.TotalAlloc - before.TotalAlloc; err == nil || took > 128*mib {
			t.Errorf("%s: took %d MiB, with the error %v", name, took/mib, err)
		}
	}
}

func FuzzQuality(f *testing.F) {
	f.Add(" 720P")
	f.Add("Worst")
	f.Fuzz(func(t *testing.T, text string) {
		quality, err := manifest.ParseQuality(text)
		if err != nil || quality == manifest.Best || quality == manifest.Worst || quality == manifest.All {
			return
		}
		if again, err := manifest.ParseQuality(fmt.Sprint(int64(quality), "p")); err != nil || again != quality {
			t.Errorf("%q is %d, which reads back as %d, %v", text, quality, again, err)
		}
	})
}
