package protocol

import (
	"path"
	"strings"
	"testing"
)

func FuzzCleanPath(f *testing.F) {
	for _, seed := range []string{"/a/../../b", "//a/./b/", `/a\..\b`, "a", "/.potluck/x/../y"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, requested string) {
		clean := CleanPath(requested)
		if clean != "" && (CleanPath(clean) != clean || !path.IsAbs(clean) || strings.Contains(clean+"/", "/../")) {
			t.Fatalf("%q became %q", requested, clean)
		}
	})
}
