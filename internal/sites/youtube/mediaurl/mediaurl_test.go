package mediaurl

import (
	"net/url"
	"testing"
)

func FuzzMediaURL(f *testing.F) {
	f.Add("https://h/videoplayback?id=o-1&sig=a%3D;b&range=0-9")
	f.Add("https://h/videoplayback/id/o-1/xtags/drc%3D1/range/0-9?rn=2")
	f.Fuzz(func(t *testing.T, text string) {
		u, err := url.Parse(text)
		if err != nil {
			return
		}
		media, ok := Parse(u)
		if !ok || !media.Has("range") {
			return
		}
		if other, ok := Parse(media.WithRange("5-6")); !ok || other.Get("range") != "5-6" || other.Get("id") != media.Get("id") || other.Format() != media.Format() {
			t.Errorf("another range changed the URL to %s", media.WithRange("5-6"))
		}
	})
}
