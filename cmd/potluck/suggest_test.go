package main

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/potluck-cache/potluck/internal/sites/suggest"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestSuggestNeedsNoRoleAndSaysWhatIsWrongWithAFile(t *testing.T) {
	recording := filepath.Join(Root(), "test/scenarios/har/testdata/firefox.har")
	rules := filepath.Join(t.TempDir(), "rules.toml")
	Check(t, os.WriteFile(rules, []byte(potluck(t, 0, "rules", "suggest", recording)), 0o600))
	potluck(t, 0, "config", "check", rules)
	suggestion := decoded[suggest.Suggestion](t, potluck(t, 0, "rules", "suggest", recording, "--json"))
	Equal(t, "the profile", suggestion.Rules[0].Profile, "echo360")

	says(t, potluck(t, 1, "rules", "suggest", recording, rules), "rules.toml: it is not a HAR file")
	says(t, potluck(t, 1, "rules", "suggest", "missing\x1b.har"), "missing\ufffd.har: ")
	says(t, potluck(t, 2, "rules", "suggest"), "file.har")
	says(t, potluck(t, 2, append([]string{"rules", "suggest"}, slices.Repeat([]string{recording}, 9)...)...), "8 are allowed")
}
