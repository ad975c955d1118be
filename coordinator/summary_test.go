package coordinator

import (
	"encoding/base64"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

// spanOf returns the summary of one run.
func spanOf(video, rendition string, first, last int64) Summary {
	return Summary{string(pack([]run{{Part{Rendition: rendition}.hashed(KeyOf(video)).Rendition, first, last}}))}
}

func includes(s Summary, video string, part Part) bool {
	_, has := through([]byte(s.packed), part.hashed(KeyOf(video)))
	return has
}

func TestSummaryIsABoundedSuperset(t *testing.T) {
	var exact, joined, unknown int
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		renditions, reach := 1+random.IntN(24), []int64{8, 300, 1 << 40, math.MaxInt64}[seed%4]
		part := Part{Rendition: "0"}
		summary, held := SummaryOf("v", part), map[Part]bool{part: true}
		for range random.IntN(120) {
			part.Position++
			if random.IntN(4) == 0 {
				part = Part{fmt.Sprint(random.IntN(renditions)), random.Int64N(reach) - reach/4}
			}
			summary, held[part] = summary.Union(SummaryOf("v", part)), true
			text, _ := summary.MarshalText()
			var read Summary
			if err := read.UnmarshalText(text); err != nil || read != summary || len(summary.packed) > maxSummaryBytes {
				t.Fatalf("seed %d: a summary of %d bytes was read back as %v, %v", seed, len(summary.packed), read, err)
			}
		}
		if !summary.Known() {
			unknown++
			continue
		}
		extra := false
		for part := range held {
			if !includes(summary, "v", part) {
				t.Fatalf("seed %d: %v is held, and not in the summary", seed, part)
			}
			part.Position++
			extra = extra || !held[part] && includes(summary, "v", part)
		}
		if extra {
			joined++
		} else {
			exact++
		}
	}
	if min(exact, joined, unknown) < 10 {
		t.Errorf("%d summaries were exact, %d joined and %d unknown: each should be common", exact, joined, unknown)
	}
}

func TestFullSummaryJoinsItsNearestRuns(t *testing.T) {
	summary := spanOf("v", "r", 9000, 9010)
	for position := range int64(100) {
		summary = summary.Union(SummaryOf("v", Part{"r", 2 * position}))
	}
	if !summary.Known() || includes(summary, "v", Part{"r", 5000}) {
		t.Errorf("the wide gap was lost: %v", summary.runs())
	}
}

func TestRenditionIsSaltedWithTheVideo(t *testing.T) {
	if SummaryOf("a", Part{Rendition: "720p"}) == SummaryOf("b", Part{Rendition: "720p"}) {
		t.Error("one rendition has one hash in two videos")
	}
}

func TestMalformedSummaryIsRefused(t *testing.T) {
	encode := func(runs ...run) string { return base64.RawURLEncoding.EncodeToString(pack(runs)) }
	for name, text := range map[string]string{
		"not base64":   "?",
		"cut short":    encode(run{1, 500, 900})[:8],
		"too long":     strings.Repeat("A", 200),
		"out of order": encode(run{2, 0, 0}, run{1, 0, 0}),
		"overlapping":  encode(run{1, 0, 5}, run{1, 3, 9}),
		"backwards":    encode(run{1, 5, 0}),
		"too far":      encode(run{1, 0, math.MaxInt64}),
	} {
		if new(Summary).UnmarshalText([]byte(text)) == nil {
			t.Errorf("%s: it was taken", name)
		}
	}
}

func TestDirectoryKeepsSummariesThroughChanges(t *testing.T) {
	random, d := rand.New(rand.NewPCG(1, 0)), newDirectory()
	want := map[*holder]map[Key]Summary{d.member("a"): {}, d.member("b"): {}}
	for range 3000 {
		h, video := d.member([]string{"a", "b"}[random.IntN(2)]), KeyOf(fmt.Sprint(random.IntN(12)))
		r, summary := report{Added: []Key{video}}, spanOf("v", "r", 0, 1<<random.IntN(40))
		switch random.IntN(5) {
		case 0:
			r, summary = report{Removed: []Key{video}}, Summary{}
		case 1:
			summary = Summary{}
		}
		want[h][video], r.Summaries = summary, map[Key]Summary{video: summary}
		for video, summary := range want[h] {
			r.SummaryDigest.toggleSummary(video, []byte(summary.packed))
		}
		d.apply(h, r, time.Now())
		for video, summary := range want[h] {
			if string(h.summary(video)) != summary.packed {
				t.Fatalf("the directory has %v, want %v", h.summary(video), summary.runs())
			}
		}
		if size := len(h.summaries.buffer); size > 300 {
			t.Fatalf("a dozen summaries take %d bytes", size)
		}
	}
}
