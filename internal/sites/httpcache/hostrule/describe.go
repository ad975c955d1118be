package hostrule

import (
	"fmt"
	"strings"

	"github.com/potluck-cache/potluck/configs"
)

// Describe words what the rule does with a URL that has the given name. fileParameters are those that stay in it.
func (r Rule) Describe(named Name, fileParameters []string) string {
	effects := []string{"none for this host"}
	if len(r.Hosts) > 0 {
		effects[0] = "the one for " + string(r.Hosts[0])
	}
	if r.Suspended {
		effects = append(effects, "set aside, because it gave one name to different bytes")
	}
	if r.HasMirrors() {
		effects = append(effects, "mirrors share their files")
	}
	if strings.Contains(named.Resource, configs.TokenPart) {
		effects = append(effects, "a part of the path is a token")
	}
	for _, name := range named.TokenNames {
		effects = append(effects, fmt.Sprintf("%q is a token", name))
	}
	for _, name := range fileParameters {
		effects = append(effects, fmt.Sprintf("%q names the file", name))
	}
	if r.Immutable {
		effects = append(effects, "a URL's bytes never change")
	}
	if r.Share != "" {
		effects = append(effects, fmt.Sprintf("share is %q", r.Share))
	}
	if r.Lifetime > 0 {
		effects = append(effects, fmt.Sprintf("the lifetime is %s if the origin states none", r.Lifetime))
	}
	return strings.Join(effects, "; ")
}
