package scenarios

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	// clipSize is two slices and a bit, and a multiple of nothing.
	clipSize = 4*mib + 300*kib + 17
)

// holdersSeenBy returns the ids that a client's parent names for a video.
func holdersSeenBy(t testing.TB, asker *Client, videoID string) (ids []string) {
	t.Helper()
	time.Sleep(20 * time.Millisecond) // polling must stay under the limit on look-ups
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()
	found, err := asker.Member.Lookup(ctx, videoID, nil)
	Check(t, err)
	for _, holder := range found.Holders {
		ids = append(ids, holder.ID)
	}
	return ids
}

func isNamed(t testing.TB, holder, to *Client, videoID string) bool {
	t.Helper()
	return slices.Contains(holdersSeenBy(t, to, videoID), holder.Identity.ID())
}

// get reads a route of a role's API, as an outside program would.
func get[Answer any](t testing.TB, dir, path string) Answer {
	t.Helper()
	role, err := admin.Find(dir)
	Check(t, err)
	answer, err := admin.Get[Answer](t.Context(), role, path)
	Check(t, err)
	return answer
}

func liveParents(t testing.TB, campus *Campus) []coordinator.ParentInfo {
	t.Helper()
	return get[[]coordinator.ParentInfo](t, campus.Master.Dir, "/api/v1/parents")
}

// twoParents returns a campus with two clients under north and one under south.
func twoParents(t testing.TB) (campus *Campus, north, south *lab.Parent, inNorth [2]*Client, inSouth *Client) {
	campus = New(t, NoParent)
	north = campus.Parent("north")
	for i := range inNorth {
		inNorth[i] = campus.Client(fmt.Sprint("north-", i))
	}
	south = campus.Parent("south")
	inSouth = campus.Client("south-0")
	Equal(t, "the third client's parent", inSouth.Member.Parent(), south.Address)
	return campus, north, south, inNorth, inSouth
}
