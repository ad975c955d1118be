package httpcache

import (
	"fmt"
	"net/http"
	"testing"
	"time"
)

func TestPeopleBehindOneRouterDoNotGetEachOthersCookie(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		b.origin = func(r *http.Request) (int, string, string) {
			header := fmt.Sprint(`Cache-Control: max-age=10 | Etag: "a" | Set-Cookie: session=`, b.asked.Load())
			if r.Header.Get("If-None-Match") != "" {
				return http.StatusNotModified, header, ""
			} else if r.URL.Path == "/later" && b.asked.Load() == 3 {
				header = `Cache-Control: max-age=0 | Etag: "a"`
			}
			return http.StatusOK, header, "page"
		}
		for i, c := range [][2]string{{"/", "session=1"}, {"/", "session=2"}, {"/later", ""}, {"/later", "session=4"}, {"/later", "session=5"}} {
			time.Sleep(time.Second)
			if got := b.do("GET "+c[0]+" from 192.0.2.7", "").Header().Get("Set-Cookie"); got != c[1] {
				t.Errorf("request %d set %q, want %q", i+1, got, c[1])
			}
		}
	})
}
