package simulate

import (
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/test/labtest"
)

// costs plays views of one 1000-byte format, a minute apart, and returns what each cost the uplink.
func costs(playing cache, views ...View) (uplink []int64) {
	for i, v := range views {
		v.At, v.Length = time.Duration(i)*time.Minute, 1000
		uplink = append(uplink, playing.watch(v))
	}
	return uplink
}

func TestWhatEachSchemePaysFor(t *testing.T) {
	campus := Campus{Disk: 1e6, Uptime: 1, Adoption: 1}
	views := []View{
		{User: 0, Watched: 600, OriginOnly: 100},
		{User: 1, Watched: 1000, OriginOnly: 100},            // a peer has a part
		{User: 1, Watched: 1000, OriginOnly: 100},            // again
		{User: 2, Watched: 1000, OriginOnly: 100, Format: 1}, // peers have another format
		{User: 3, Watched: 1000, OriginOnly: 100, Format: 1},
	}
	for scheme, want := range map[Scheme][]int64{
		NoSharing:   {600, 1000, 100, 1000, 1000},
		WholeVideos: {600, 1000, 100, 1000, 100},
		Potluck:     {600, 510, 100, 1000, 103}, // with audits
	} {
		if got := costs(newMachines(scheme, campus, 4), views...); !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", scheme, got, want)
		}
	}
	if got, want := costs(central{}, views...), []int64{600, 500, 100, 1000, 100}; !slices.Equal(got, want) {
		t.Errorf("the ceiling: got %v, want %v", got, want)
	}
}

func TestSleepersAndEvictedVideosAreNotShared(t *testing.T) {
	asleep := costs(newMachines(Potluck, Campus{Disk: 1e6, Adoption: 1}, 2), View{Watched: 1000}, View{User: 1, Watched: 1000})
	labtest.Equal(t, "with the holder asleep", asleep[1], 1000)
	full := costs(newMachines(Potluck, Campus{Disk: 1500, Uptime: 1, Adoption: 1}, 2),
		View{Watched: 1000}, View{Video: 1, Watched: 1000}, View{User: 1, Watched: 1000}, View{User: 1, Video: 1, Watched: 1000})
	labtest.Equal(t, "the evicted video", full[2], 1000)
	labtest.Equal(t, "the kept video", full[3], 20)
}

func TestGatewayCachesForThoseWithNoClient(t *testing.T) {
	campus, views := Campus{Disk: 1e6, Gateway: 1e6}, []View{{Watched: 1000}, {User: 1, Watched: 1000}}
	labtest.Equal(t, "with it", costs(newMachines(WithGateway, campus, 2), views...)[1], 0)
	labtest.Equal(t, "without it", costs(newMachines(Potluck, campus, 2), views...)[1], 1000)
}

func TestGatewayKeepsASpareFromTheSecondViewerOn(t *testing.T) {
	var views []View
	for _, user := range []int{0, 0, 1, 2} {
		views = append(views, View{User: user, Watched: 1000}, View{User: user, Video: 1 + len(views), Watched: 1000}) // the second evicts the first
	}
	got := costs(newMachines(WithGateway, Campus{Disk: 1000, Gateway: 1e6, Uptime: 1, Adoption: 1}, 3), views...)
	labtest.Equal(t, "the second viewer", got[4], 1000)
	labtest.Equal(t, "the third, with audits", got[6], 20)
}

func TestSchemesRankUnderTheCeilingAndRepeat(t *testing.T) {
	campus := Campus{Disk: 5e9, Gateway: 50e9, Uptime: 0.4, Adoption: 0.7, Seed: 7}
	trace := Workload{Users: 100, Days: 4, Videos: 2000, ViewsADay: 10, Zipf: 0.8}.Trace(campus)
	results, err := Compare(t.Context(), campus, trace)
	labtest.Check(t, err)
	for i, r := range results[1:] {
		if r.Saved <= results[i].Saved || r.Watched != results[i].Watched {
			t.Errorf("%+v does not beat %+v on the same views", r, results[i])
		}
	}
	if again, _ := Compare(t.Context(), campus, trace); !reflect.DeepEqual(again, results) {
		t.Error("the same seed gave another result")
	}
}

func TestWorkloadKeepsItsAssumptions(t *testing.T) {
	campus := Campus{Uptime: 0.4, Seed: 3}
	var views, whole, bursting, awake float64
	for v := range (Workload{Users: 500, Days: 4, Videos: 1e6, ViewsADay: 10, Zipf: 0.8}).Trace(campus).Views {
		if !campus.Awake(v.User, v.At) || v.OriginOnly > v.Watched || v.Watched > v.Length {
			t.Fatalf("impossible: %+v", v)
		}
		views++
		for counter, counts := range map[*float64]bool{&whole: v.Watched == v.Length, &bursting: v.Video < 0, &awake: campus.Awake(v.User+1, v.At)} {
			if counts {
				*counter++
			}
		}
	}
	random, ranks := rand.New(rand.NewPCG(1, 1)), [100]float64{}
	for range 200_000 {
		ranks[zipf(random, len(ranks), 0.56)]++
	}
	for what, pair := range map[string][2]float64{
		"views": {views, 20_000}, "whole views": {whole / views, wholeShare}, "bursts": {bursting / views, burstShare},
		"uptime": {awake / views, 0.4}, "rank 10 to rank 40": {ranks[9] / ranks[39], math.Pow(4, 0.56)},
	} {
		if math.Abs(pair[0]/pair[1]-1) > 0.1 {
			t.Errorf("%s: got %g, want about %g", what, pair[0], pair[1])
		}
	}
}
