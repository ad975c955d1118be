package coordinator

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"
)

var seeds = flag.Int("seeds", 4, "how many histories the property test runs")

var someVideos = []string{"a", "b", "c"}

// history applies random changes to a campus, and knows what its parents may say.
type history struct {
	*campus
	random  *rand.Rand
	members []*machine
	silent  map[*machine]time.Time // since when
	log     []string

	mu       sync.Mutex
	deleting map[holding]bool
	deleted  map[holding]bool // acknowledged, and not added since
	acks     int
	pending  sync.WaitGroup
}

type holding struct {
	member *machine
	video  string
}

func TestDirectoryKeepsItsPromises(t *testing.T) {
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			inCampus(t, func(c *campus) {
				h := &history{campus: c, random: rand.New(rand.NewPCG(seed, 0)), silent: map[*machine]time.Time{}, deleting: map[holding]bool{}, deleted: map[holding]bool{}}
				defer h.pending.Wait()
				c.add(RoleMaster, 1+2*int(seed%2))
				c.add(RoleParent, 3)
				invite := c.invite(InviteTerms{})
				h.members = c.add(RoleClient, 4)
				for range 120 {
					h.change(invite)
					time.Sleep(time.Duration(h.random.IntN(1200)) * time.Millisecond)
					h.checkNobodyIsWronglyNamed()
				}
				h.checkConvergence()
				if h.acks == 0 {
					t.Error("no deletion was acknowledged, so that promise went untested")
				}
			})
		})
	}
}

func (h *history) note(format string, args ...any) {
	h.log = append(h.log, time.Now().Format("04:05.000 ")+fmt.Sprintf(format, args...))
}

func (h *history) change(invite string) {
	anyMachine := func() *machine { return h.machines[h.random.IntN(len(h.machines))] }
	subject := holding{h.members[h.random.IntN(len(h.members))], someVideos[h.random.IntN(len(someVideos))]}
	switch roll, m := h.random.IntN(100), anyMachine(); {
	case roll < 30:
		h.add(subject)
	case roll < 55:
		h.delete(subject)
	case roll < 63:
		h.note("crash %s %s", m.role, m.host())
		h.fallSilent(m)
		m.crash()
	case roll < 69:
		h.note("isolate %s %s", m.role, m.host())
		h.fallSilent(m)
		h.net.setCut(m.host(), "*", true)
	case roll < 79:
		other := anyMachine()
		h.note("cut %s %s from %s %s", m.role, m.host(), other.role, other.host())
		h.net.setCut(m.host(), other.host(), true)
	case roll < 82 && len(h.members) < 7:
		joiner := h.prepare(RoleClient, invite)
		h.note("join %s", joiner.host())
		joiner.start()
		h.members = append(h.members, joiner)
	case roll < 94:
		h.revive(m)
	default:
		h.mend()
	}
}

func (h *history) fallSilent(m *machine) {
	if h.silent[m].IsZero() {
		h.silent[m] = time.Now()
	}
}

func (h *history) revive(m *machine) {
	h.note("revive %s %s", m.role, m.host())
	delete(h.silent, m)
	if h.net.setCut(m.host(), "*", false); m.stop == nil {
		m.start()
	}
}

func (h *history) mend() {
	h.net.heal()
	for _, m := range h.machines {
		h.revive(m)
	}
}

func (h *history) add(subject holding) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.deleting[subject] && subject.member.stop != nil {
		h.note("add %s at %s", subject.video, subject.member.host())
		h.deleted[subject] = false
		subject.member.hold(subject.video, true)
	}
}

func (h *history) delete(subject holding) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.deleting[subject] || subject.member.stop == nil || !subject.member.holds[subject.video] {
		return
	}
	h.note("delete %s at %s", subject.video, subject.member.host())
	h.deleting[subject], subject.member.holds[subject.video] = true, false
	member := subject.member.member
	h.pending.Go(func() {
		err := member.Delete(context.Background(), subject.video)
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.deleting[subject], h.deleted[subject] = false, err == nil; err == nil {
			h.acks++
		}
	})
}

func (h *history) checkNobodyIsWronglyNamed() {
	for _, parent := range h.running(RoleParent) {
		for _, video := range someVideos {
			for _, m := range h.members {
				h.mu.Lock()
				deleted := h.deleted[holding{m, video}]
				h.mu.Unlock()
				silent := !h.silent[m].IsZero() && time.Since(h.silent[m]) > silenceLimit
				if (deleted || silent) && slices.Contains(parent.names(video), m.id()) {
					h.note("parent %s names %s for %s: deleted %v, silent %v", parent.host(), m.host(), video, deleted, silent)
					for _, line := range h.log[max(0, len(h.log)-60):] {
						h.Log(line)
					}
					h.FailNow()
				}
			}
		}
	}
}

func (h *history) checkConvergence() {
	h.mend()
	h.pending.Wait()
	h.within(2*lastRetry, "every parent naming exactly the holders", func() bool {
		for _, video := range someVideos {
			var want []string
			for _, m := range h.members {
				if m.holds[video] {
					want = append(want, m.id())
				}
			}
			slices.Sort(want)
			if slices.ContainsFunc(h.running(RoleParent), func(p *machine) bool { return !slices.Equal(p.names(video), want) }) {
				return false
			}
		}
		return true
	})
}
