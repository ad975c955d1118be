package hostmatch

import "testing"

func TestPatterns(t *testing.T) {
	set, err := ParseSet([]string{" Lectures.Example.EDU. ", "*.cdn.example", "127.0.0.1", "[::1]", "bücher.example"})
	if err != nil {
		t.Fatal(err)
	}
	for address, want := range map[string]bool{
		"lectures.example.edu": true, "LECTURES.example.edu.:8443": true, "a.b.cdn.example": true, "127.0.0.1:80": true, "[::1]:80": true,
		"[::ffff:127.0.0.1]:80": true, "xn--bcher-kva.example": true,
		"cdn.example": false, "evilcdn.example": false, "a.lectures.example.edu": false, "lectures.example.edu.evil": false, "": false,
	} {
		if set.Match(address) != want {
			t.Errorf("%q: want %v", address, want)
		}
	}
	for _, text := range []string{"", "*", "https://a.example", "a.example/path", "a.example:443", "a.*.example", `a"b`} {
		if _, err := Parse(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func FuzzPattern(f *testing.F) {
	f.Add("*.Cdn.Example.")
	f.Fuzz(func(t *testing.T, text string) {
		if pattern, err := Parse(text); err == nil {
			if name, below := pattern.Name(); !pattern.Match(map[bool]string{true: "a."}[below] + name) {
				t.Errorf("%q does not match itself", pattern)
			}
		}
	})
}
