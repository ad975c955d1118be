package spares

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
)

// noGateways is a campus with no gateway. It lists what it is asked.
type noGateways struct {
	mu      sync.Mutex
	failure error
	asked   []string
}

func (n *noGateways) hear(question string) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.asked = append(n.asked, question)
	return n.failure
}

// during returns the questions of a time in which searches end with failure.
func (n *noGateways) during(d time.Duration, failure error) []string {
	n.mu.Lock()
	n.failure, n.asked = failure, nil
	n.mu.Unlock()
	time.Sleep(d)
	synctest.Wait()
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Compact(n.asked)
}

func (n *noGateways) Online() bool                      { return true }
func (n *noGateways) FindKeepers(context.Context) error { return n.hear("keepers") }

func (n *noGateways) KeeperOf(videoID string) (coordinator.Holder, bool) {
	n.hear(videoID)
	return coordinator.Holder{}, false
}

func TestSenderOffersWithinHalfAMinuteAndSeldomSearches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		campus := &noGateways{}
		sender := &Sender{Directory: campus}
		go sender.Run(t.Context())
		for _, step := range []struct {
			name, stored string
			lasts        time.Duration
			failure      error
			want         []string
		}{
			{"idle", "", time.Hour, nil, nil},
			{"the parent fails", "first", time.Minute, errors.New("down"), []string{"keepers"}},
			{"the parent is back", "", 30 * time.Second, nil, []string{"keepers", "first"}},
			{"soon after", "second", 30 * time.Second, nil, []string{"second"}},
			{"idle again", "", 5 * time.Minute, nil, nil},
			{"much later", "third", 30 * time.Second, nil, []string{"keepers", "third"}},
		} {
			if step.stored != "" {
				sender.Note(step.stored, cachestore.ObjectID{1}, 1000)
			}
			if got := campus.during(step.lasts, step.failure); !slices.Equal(got, step.want) {
				t.Errorf("%s: asked for %q, want %q", step.name, got, step.want)
			}
		}
	})
}
