package chaos

import (
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	. "github.com/potluck-cache/potluck/test/labtest"
)

var (
	seed      = flag.Uint64("seed", 1, "the seed of the faults and of the viewers' choices")
	playbacks = flag.Int64("playbacks", 300, "how many playbacks the chaos run lasts, at least")
)

// havoc causes one fault at a time, and lets up to maxFaults last together.
type havoc struct {
	*campus
	random  *rand.Rand
	victims []*member
	undo    []func()
	busy    []*member
	counts  map[string]int
}

const maxFaults = 3

func (h *havoc) hold(kind string, m *member, undo func()) {
	h.counts[kind]++
	if h.undo, h.busy = append(h.undo, undo), append(h.busy, m); len(h.undo) > maxFaults {
		h.mendOldest()
	}
	time.Sleep(time.Duration(100+h.random.IntN(300)) * time.Millisecond)
}

func (h *havoc) mendOldest() {
	h.undo[0]()
	h.undo, h.busy = h.undo[1:], h.busy[1:]
}

func (h *havoc) free(m *member) *member {
	for slices.Contains(h.busy, m) {
		h.mendOldest()
	}
	return m
}

// round kills every member once, in a random order, with another fault after each.
func (h *havoc) round() {
	for _, i := range h.random.Perm(len(h.victims)) {
		victim := h.free(h.victims[i])
		victim.kill()
		h.hold("kills", victim, victim.start)

		switch m := h.victims[h.random.IntN(len(h.victims))]; i % 3 {
		case 0:
			h.free(m).lives.Add(1)
			m.process.Process.Signal(syscall.SIGSTOP)
			h.hold("stalls", m, func() {
				m.process.Process.Signal(syscall.SIGCONT)
				m.lives.Add(1)
			})
		case 1:
			h.free(m).wire.Cut()
			h.hold("partitions", m, m.wire.Mend)
		default:
			h.rot(h.clients[h.random.IntN(len(h.clients))])
		}
	}
}

// rot changes a byte in some of a client's files, and cuts one.
func (h *havoc) rot(client *member) {
	paths, _ := filepath.Glob(filepath.Join(client.dir, "videos", "*", "*"))
	for i, n := range h.random.Perm(len(paths))[:min(len(paths), 5)] {
		file, err := os.OpenFile(paths[n], os.O_RDWR, 0)
		if err != nil {
			continue // evicted just now
		}
		info, _ := file.Stat()
		if place, one := h.random.Int64N(info.Size()+1), make([]byte, 1); i == 0 {
			file.Truncate(place)
		} else {
			file.ReadAt(one, place)
			file.WriteAt([]byte{^one[0]}, place)
		}
		file.Close()
		h.counts["changed files"]++
	}
}

func TestChaos(t *testing.T) {
	c := startCampus(t, 2)
	h := &havoc{campus: c, random: rand.New(rand.NewPCG(*seed, 0)), victims: slices.Clone(c.members), counts: map[string]int{}}
	liar, poisoned := c.addLiar()
	tampered := c.addTamperer()
	audience := c.watch(*seed, 10*time.Millisecond)
	for done := false; !done; done = audience.played.Load() >= *playbacks || t.Failed() {
		h.round()
	}
	// The liar is met while the last faults still hold.
	Eventually(t, "the liar to be revoked", func() bool {
		for _, client := range c.clients[1:] {
			if client.lives.Load()%2 == 0 {
				continue
			}
			if c.meet(client, poisoned) && client.name == "strict" {
				t.Fatal("false bytes reached a strict member's player")
			}
		}
		if len(h.undo) > 0 {
			h.mendOldest()
		}
		return len(h.undo) == 0 && c.isRevoked(liar)
	})
	Eventually(t, "a tampered chunk", func() bool { return tampered.Load() > 0 || t.Failed() })
	audience.stop()
	t.Logf("seed %d: %d playbacks, and %d more cut by their own client's or origin's fault; %v; %d tampered transfers",
		*seed, audience.played.Load(), audience.excused.Load(), h.counts, tampered.Load())
	for _, client := range c.clients {
		Eventually(t, "the false bytes to be purged", func() bool { return !c.meet(client, poisoned) })
	}
	roster, err := admin.Get[[]coordinator.MemberInfo](t.Context(), c.members[0].process.Admin, "/api/v1/members")
	Check(t, err)
	Equal(t, "members revoked", len(slices.DeleteFunc(roster, func(m coordinator.MemberInfo) bool { return !m.Revoked })), 1)
}
