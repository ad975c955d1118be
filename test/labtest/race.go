package labtest

import (
	"runtime/debug"
	"slices"

	"github.com/potluck-cache/potluck/configs"
)

// RaceDetector reports whether the tests were built with -race.
func RaceDetector() bool {
	info, _ := debug.ReadBuildInfo()
	return info != nil && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// Seeds returns n, or 1 under the race detector. It is for a test that CI also runs without the detector.
func Seeds(n uint64) uint64 {
	if RaceDetector() {
		return 1
	}
	return n
}

// allowForRaceDetector lengthens the peer patience by as much as the detector slows the code. All of a
// test's nodes share one process, and would miss it now and then. With no detector, nothing changes.
func allowForRaceDetector(c *configs.Client) {
	const slowdown = 10
	if RaceDetector() {
		c.PeerPatience *= slowdown
	}
}

// ShippedTimeout is the change for a client that is meant to run into its peer timeout, with the race detector too.
func ShippedTimeout(c *configs.Client) {
	c.PeerPatience = configs.Default[configs.Client]().PeerPatience
}
