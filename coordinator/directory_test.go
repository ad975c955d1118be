package coordinator

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestNearestSubnetIsNamedFirst(t *testing.T) {
	var candidates []*holder
	for _, address := range []string{"laptop.example:1", "172.16.0.1:1", "[fd00::1]:1", "10.200.0.1:1", "10.1.2.200:1", "10.1.3.4:1"} {
		h := &holder{Holder: Holder{ID: address}}
		h.setAddress(address)
		candidates = append(candidates, h)
	}
	var got []string
	for _, h := range nearest(candidates, Holder{Address: "10.1.2.3:1"}) {
		got = append(got, h.Address)
	}
	if want := []string{"10.1.2.200:1", "10.1.3.4:1", "10.200.0.1:1"}; !slices.Equal(got[:3], want) {
		t.Errorf("got %v, want %v first", got, want)
	}
}

// BenchmarkDirectory times each operation at a campus's size and at ten times that.
func BenchmarkDirectory(b *testing.B) {
	for _, members := range []int{10_000, 100_000} {
		random, d, now := rand.New(rand.NewPCG(1, 1)), newDirectory(), time.Now()
		popularity := rand.NewZipf(random, 1.01, 50, uint64(members*30))
		var holders []*holder
		for i := range members {
			h := d.member(fmt.Sprint(i))
			for len(h.videos) < 100 {
				d.add(h, KeyOf(fmt.Sprint(popularity.Uint64())))
			}
			d.apply(h, report{Address: fmt.Sprintf("10.%d.%d.%d:1", i>>16, i>>8&255, i&255), Digest: h.digest}, now)
			holders = append(holders, h)
		}
		videos := make([]Key, 1<<20)
		for i := range videos {
			videos[i] = KeyOf(fmt.Sprint(popularity.Uint64()))
		}
		measure := func(name string, operation func(*holder, Key)) {
			b.Run(fmt.Sprintf("%s/holdings=%d", name, d.holdings), func(b *testing.B) {
				for b.Loop() {
					operation(holders[random.IntN(members)], videos[random.IntN(len(videos))])
				}
			})
		}
		measure("lookup", func(requester *holder, video Key) {
			nearest(d.candidates(video, func(h *holder) bool { return h.nameable(now) }), requester.Holder)
		})
		measure("heartbeat", func(h *holder, _ Key) { d.apply(d.member(h.ID), report{Address: h.Address, Digest: h.digest}, now) })
		measure("add and remove", func(h *holder, video Key) {
			if _, held := h.videos[video]; !held {
				d.add(h, video)
				d.remove(h, video)
			}
		})
	}
}
