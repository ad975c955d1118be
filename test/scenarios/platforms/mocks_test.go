package platforms

import (
	"errors"
	"net/http"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/ui/settings"
	. "github.com/potluck-cache/potluck/test/labtest"
	mock "github.com/potluck-cache/potluck/test/platforms"
)

// settled returns a count once background work, such as audits, has stopped adding to it.
func settled(count func() int64) int64 {
	const quiet = 200 * time.Millisecond
	for {
		before := count()
		time.Sleep(quiet)
		if count() == before {
			return before
		}
	}
}

// wantShared has one viewer play and then another, and checks what the second cost by the origin's own count.
func wantShared(t *testing.T, campus *Campus, size int64, sent func() int64, first, second func() error) {
	t.Helper()
	Check(t, first())
	if err := campus.AwaitAnnounced(1); err != nil {
		t.Fatal("the first viewer shares nothing:", err)
	}
	before := settled(sent)
	Check(t, second())
	wantShare(t, settled(sent)-before, size, 5)
}

func wantShare(t testing.TB, cost, size int64, percent float64) {
	t.Helper()
	share := 100 * float64(cost) / float64(size)
	t.Logf("the second viewer cost the origin %.1f%% (%d of %d bytes)", share, cost, size)
	if share >= percent {
		t.Errorf("that is not under %v%%", percent)
	}
}

func TestSecondViewerCostsLittleAndARefusedOneGetsNothing(t *testing.T) {
	t.Parallel()
	for _, platform := range mock.All() {
		t.Run(platform.Name, func(t *testing.T) {
			t.Parallel()
			site := mock.Start(t, platform)
			campus := New(t, func(m *configs.Master) { m.Rules = platform.Rules })
			first, second := campus.Client("first", site.List), campus.Client("second", site.List)
			awaitRules(t, platform.Rules, first, second)
			play := func(viewer int, through *lab.Viewer) func() error {
				return func() error { return site.Play(t.Context(), viewer, through) }
			}

			wantShared(t, campus, site.Size(), site.Sent, play(1, first.Viewer), play(2, second.Viewer))

			if !platform.Gated {
				return
			}
			// The second client has every byte on its disk by now.
			site.Refuse(3)
			wantRefusal(t, play(3, second.Viewer)())
			media := site.Media(3)
			wantRefusal(t, site.Get(t.Context(), media[len(media)-1], second.Viewer))
			wantRefusal(t, site.Get(t.Context(), media[0], second.Viewer))

			gateway, member := campus.Gateway("gateway", site.List), campus.Client("refused")
			for _, holder := range []*Client{first, second} {
				holder.SendSpares()
				for _, refused := range []*Client{gateway, member} {
					if opened, objects := refused.Snoop(holder); opened > 0 || objects == 0 {
						t.Errorf("a member that speaks the peer protocol by hand opened %d of %d objects", opened, objects)
					}
				}
			}
			Equal(t, "videos on the gateway", len(gateway.Store.Videos()), 0)
		})
	}
}

func wantRefusal(t *testing.T, err error) {
	t.Helper()
	if got, ok := errors.AsType[*mock.StatusError](err); !ok || got.Code != http.StatusForbidden || got.Body != mock.Refusal {
		t.Errorf("a refused viewer got %v, want the origin's refusal", err)
	}
}

// awaitRules waits until the clients have been handed the campus's rules.
func awaitRules(t *testing.T, rules configs.HostRules, clients ...*Client) {
	t.Helper()
	for _, client := range clients {
		Eventually(t, "the campus's rules", func() bool {
			setting, _ := client.Identity.Setting(settings.RulesKey)
			return len(rules) == 0 || len(setting) > 0
		})
	}
}
