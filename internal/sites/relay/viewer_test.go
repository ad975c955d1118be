package relay

import (
	"fmt"
	"testing"
)

func FuzzAppendQuotedMatchesFmt(f *testing.F) {
	f.Add("https://a.test/x?y=1", "")
	f.Add(`"v1" \ é`, "\x00\x7f\xff")
	f.Fuzz(func(t *testing.T, a, b string) {
		for _, list := range [][]string{nil, {a}, {a, b}} {
			if got, want := string(AppendQuoted(nil, list)), fmt.Sprintf("%q", list); got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		}
	})
}
