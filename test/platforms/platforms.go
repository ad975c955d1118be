// Package platforms mocks the video platforms that a campus watches, under their real host names. The URLs follow the platforms'
// source code and public examples; many headers are guesses. A mock shares no parsing code with the product, and accepts
// only a credential that it gave out, unchanged, for that path, to a viewer who has not been refused.
package platforms

import (
	"slices"

	"github.com/potluck-cache/potluck/configs"
)

// Platform describes one mock. Start runs it.
type Platform struct {
	Name string
	// Hosts are the patterns to list: those that serve the media and its manifests.
	Hosts []string
	// Rules are what an operator must write, if anything.
	Rules configs.HostRules
	// Gated says that the origin gives the media only to viewers whom it allows.
	Gated bool

	pageHost  string
	redirects []string // further hosts that a player passes through
	mount     func(*Site)
}

// All returns every mock.
func All() []Platform { return slices.Concat(lecturePlatforms, videoHosts, openHosts, ordinarySites) }

// Named returns one of All, and panics if there is none.
func Named(name string) Platform {
	all := All()
	i := slices.IndexFunc(all, func(p Platform) bool { return p.Name == name })
	if i < 0 {
		panic("there is no mock platform " + name)
	}
	return all[i]
}
