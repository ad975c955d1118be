package platforms

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/configs"
	. "github.com/potluck-cache/potluck/test/labtest"
	mock "github.com/potluck-cache/potluck/test/platforms"
)

func TestDocsGiveTheRulesThatAreTested(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(Root(), "docs", "platforms.md"))
	Check(t, err)
	_, example, _ := strings.Cut(string(text), "```toml\n")
	example, _, _ = strings.Cut(example, "```")
	file := filepath.Join(t.TempDir(), "rules.toml")
	Check(t, os.WriteFile(file, []byte(example), 0o600))
	documented, err := configs.LoadRules(file)
	Check(t, err)

	for _, profile := range configs.Profiles() {
		i := slices.IndexFunc(documented, func(rule configs.HostRule) bool { return rule.Profile == profile.Name })
		if i < 0 {
			t.Errorf("docs/platforms.md has no rule with the profile %s", profile.Name)
			continue
		}
		for _, platform := range mock.All() {
			if platform.Name == profile.Name && !reflect.DeepEqual(platform.Rules, documented[i:i+1]) {
				t.Errorf("the docs have %+v, and the test has %+v", documented[i], platform.Rules)
			}
		}
	}
}
