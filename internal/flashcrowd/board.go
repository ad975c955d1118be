package flashcrowd

import (
	"context"
	"encoding/json"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
)

// board is a role's view of the master's adverts. It keeps the last that it saw, so a crowd needs no master.
type board struct {
	observer *coordinator.Observer
	changed  wait.Bell
	others   atomic.Pointer[[]member]
	tried    atomic.Bool
}

func newBoard(observer *coordinator.Observer) *board {
	b := &board{observer: observer, changed: wait.NewBell()}
	b.others.Store(new([]member))
	return b
}

func (b *board) list() []member { return *b.others.Load() }

// run keeps the role's own advert posted until ctx ends.
func (b *board) run(ctx context.Context, own func() member) {
	for !b.observer.Ready() && wait.For(ctx, 10*time.Millisecond) {
	}
	for {
		self := own()
		detail, _ := json.Marshal(self.offer)
		if adverts, err := b.observer.Advertise(ctx, self.Address, detail); err == nil { // the observer tells of a master out of reach
			b.others.Store(new(readAdverts(adverts)))
		}
		b.tried.Store(true)
		if !b.changed.Wait(ctx, wait.Jitter(advertiseEvery)) {
			break
		}
	}
	leaving, cancel := context.WithTimeout(context.WithoutCancel(ctx), advertiseEvery/2)
	defer cancel()
	_, _ = b.observer.Advertise(leaving, "", nil) // else it lapses
}

func readAdverts(adverts []coordinator.Advert) (members []member) {
	for _, advert := range adverts {
		m := member{Holder: advert.Holder}
		if json.Unmarshal(advert.Detail, &m.offer) != nil {
			continue
		}
		if m, ok := m.locate(hostOf(m.Address)); ok {
			members = append(members, m)
		}
	}
	return members
}
