package audit

import "testing"

func TestAccusationNamesOnlyAURLOfPlainWords(t *testing.T) {
	const plain = "https://a.test/week%201/lecture.mp4"
	for address, want := range map[string]string{plain: plain, "https://a.test/ks/word/a.mp4": "", "https://a.test/9f8a7b6c5d4e/a.mp4": "", "": ""} {
		if got := ifPlain(address); got != want {
			t.Errorf("%q became %q", address, got)
		}
	}
}
