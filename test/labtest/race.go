package labtest

import (
	"runtime/debug"
	"slices"

	"github.com/potluck-cache/potluck/configs"
)

// allowForRaceDetector lengthens the peer patience by as much as the detector slows the code. All of a
// test's nodes share one process, and would miss it now and then. With no detector, nothing changes.
func allowForRaceDetector(c *configs.Client) {
	const slowdown = 10
	info, _ := debug.ReadBuildInfo()
	if info != nil && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		c.PeerPatience *= slowdown
	}
}

// ShippedTimeout is the change for a client that is meant to run into its peer timeout, with the race detector too.
func ShippedTimeout(c *configs.Client) {
	c.PeerPatience = configs.Default[configs.Client]().PeerPatience
}
