package overlay

import (
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/coordinator"
)

func FuzzAdverts(f *testing.F) {
	f.Add([]byte(`{"url":"http://[::]:8482/x?y","capacity":5}`))
	f.Add([]byte(`{"url":"javascript:alert(1)"}`))
	f.Fuzz(func(t *testing.T, detail []byte) {
		listed := []coordinator.Advert{{Holder: coordinator.Holder{ID: "a", Address: "192.0.2.1:1"}, Detail: detail}}
		for _, advert := range parseAdverts(listed) {
			scheme, host, _ := strings.Cut(advert.URL, "://")
			if scheme != "http" && scheme != "https" || strings.ContainsAny(host, "/?#@\" \r\n") || advert.ID != "a" {
				t.Fatalf("%q gave %+v", detail, advert)
			}
		}
	})
}
