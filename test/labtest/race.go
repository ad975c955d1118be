package labtest

import (
	"runtime/debug"
	"slices"

	"github.com/potluck-cache/potluck/configs"
)

// AllowForRaceDetector is the change for a client in a crowd. The detector makes code about ten times
// slower, so a dozen busy nodes on two cores would all miss the peer timeout. Without it, nothing changes.
func AllowForRaceDetector(c *configs.Client) {
	info, _ := debug.ReadBuildInfo()
	if info != nil && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		c.PeerPatience *= 10
	}
}
