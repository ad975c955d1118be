package origin

import (
	"net/http"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/crowd/crowdtest"
	"github.com/potluck-cache/potluck/internal/crowd/overlay"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

func TestOnlyARecruitedSurrogateMayFetch(t *testing.T) {
	t.Parallel()
	c := crowdtest.NewCampus(t)
	publisher := c.Enrol(coordinator.RoleOrigin)
	volunteer := c.Enrol(coordinator.RoleSurrogate)
	o := crowdtest.Must(New(Options{
		Dir: t.TempDir(), Root: t.TempDir(), FanOut: 2, Interval: time.Second, Capacity: 1e9, Campus: &publisher.Campus, Log: crowdtest.Log,
	}))
	c.Go(func() { o.Run(t.Context(), crowdtest.Listen()) })
	err := overlay.Send(t.Context(), volunteer.Endpoint, publisher.Contact, protocol.RouteMeta, protocol.FileRequest{Path: "/a"})
	if crowdtest.StatusOf(err) != http.StatusForbidden {
		t.Errorf("got %v, want status %d", err, http.StatusForbidden)
	}
}
