package scenarios

import (
	"net/http"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/host/laptop"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/ui/settings"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestLaptopOnALowBatteryFetchesButGivesNothing(t *testing.T) {
	t.Parallel()
	campus := New(t)
	guest := NewLaptop(t, campus.Client, "guest")
	other, gateway := campus.Client("other"), campus.Gateway("gateway")
	mine, theirs := campus.Publish("mine.mp4", mib), campus.Publish("theirs.mp4", mib)
	guest.Download(mine)
	video := guest.Store.Videos()[0].ID
	other.Download(theirs)
	Eventually(t, "the laptop to be named", func() bool { return isNamed(t, guest.Client, other, video) })
	Eventually(t, "the other to be named", func() bool { return isNamed(t, other, guest.Client, other.Store.Videos()[0].ID) })

	guest.Become(laptop.State{LowBattery: true})
	Eventually(t, "the laptop not to be named", func() bool { return !isNamed(t, guest.Client, other, video) })
	Equal(t, "what the laptop gets", guest.Download(theirs), Served{Peer: mib})
	Equal(t, "what the other gets", other.Download(mine), Served{Origin: mib})
	other.SendSpares()
	guest.SendSpares()
	Equal(t, "uploaded", guest.Uploaded(), 0)
	Equal(t, "spares", len(gateway.Store.Videos()), 0)
	for _, claimant := range []*Client{guest.Client, other} {
		leader, err := claimant.Member.Claim(t.Context(), coordinator.Claim{Key: coordinator.KeyOf("cold"), End: mib})
		Check(t, err)
		Equal(t, "whom to follow", leader, nil)
	}

	guest.Become(laptop.State{})
	Eventually(t, "the laptop to be named again", func() bool { return isNamed(t, guest.Client, other, video) })
}

func TestWhoStopsUploadingAndWhy(t *testing.T) {
	t.Parallel()
	campus := New(t)
	type stops map[laptop.State]api.UploadStop
	low, metered, both := laptop.State{LowBattery: true}, laptop.State{Metered: true}, laptop.State{LowBattery: true, Metered: true}
	for name, c := range map[string]struct {
		start  Starter
		change func(*configs.Client)
		stops  stops
	}{
		"default": {campus.Client, func(*configs.Client) {}, stops{low: api.LowBattery, metered: api.Metered, {}: ""}},
		"on-battery": {
			campus.Client, func(c *configs.Client) { c.UploadOnLowBattery = true }, stops{low: "", both: api.Metered},
		},
		"on-metered": {
			campus.Client, func(c *configs.Client) { c.UploadOnMetered = true }, stops{metered: "", both: api.LowBattery},
		},
		"gateway": {campus.Gateway, func(*configs.Client) {}, stops{both: ""}},
	} {
		client := NewLaptop(t, c.start, name, c.change)
		for state, stop := range c.stops {
			client.Become(state)
			status := get[api.Status](t, client.Dir, "/api/v1/status").Client
			Equal(t, name+": the reason", status.UploadsStopped, stop)
			Equal(t, name+": sharing", status.Sharing, stop == "")
		}
	}
}

func TestPausedMemberIsNotNamedUntilThePauseRunsOut(t *testing.T) {
	Long(t)
	t.Parallel()
	campus := New(t)
	holder, asker := campus.Client("holder"), campus.Client("asker")
	holder.Download(campus.Publish("lecture.mp4", mib))
	named := func() bool { return isNamed(t, holder, asker, holder.Store.Videos()[0].ID) }
	Eventually(t, "the holder to be named", named)
	role, err := admin.Find(holder.Dir)
	Check(t, err)
	pause := func(length time.Duration) {
		request := api.PauseRequest{Duration: configs.Duration(length)}
		_, err := admin.Call[settings.Pause](t.Context(), role, http.MethodPut, "/api/v1/pause", request)
		Check(t, err)
	}
	pause(time.Hour)
	Settles(t, "named during a pause", named, false)
	pause(200 * time.Millisecond)
	Settles(t, "named after it", named, true)
}
