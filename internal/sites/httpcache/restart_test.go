package httpcache_test

import (
	"fmt"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestRestartedStreamIsNotReplayed(t *testing.T) {
	Long(t)
	t.Parallel()
	for name, first := range map[string]string{"running": playlist("s", 1, 4), "longer": playlist("s", 0, 4), "ended": playlist("s", 0, 2) + "#EXT-X-ENDLIST\n"} {
		site := newSite(Alone(t))
		var mu sync.Mutex
		var text, broadcast string
		site.handle("/", func(w http.ResponseWriter, r *http.Request) {
			mu.Lock()
			defer mu.Unlock()
			if r.URL.Path == "/live.m3u8" {
				fmt.Fprint(w, text)
				return
			}
			w.Header().Set("Content-Type", "video/mp2t")
			fmt.Fprint(w, broadcast, r.URL.Path)
		})
		client := site.Client("viewer", withRules(configs.HostRule{Host: lab.SiteHost, Lifetime: configs.Duration(12 * time.Hour)}))
		watch := func(newText, newBroadcast string, header ...string) Reply {
			mu.Lock()
			text, broadcast = newText, newBroadcast
			mu.Unlock()
			Eventually(t, "the new playlist", func() bool { return string(client.Get(siteURL+"/live.m3u8", header...).Bytes) == newText })
			return client.Get(siteURL + "/s1.ts")
		}
		watch(playlist("s", 0, 2), "monday")
		wantStatus(t, watch(first, "monday", "Cache-Control", "no-cache"), "hit")
		Equal(t, "after a broadcast that was "+name, string(watch(playlist("s", 0, 2), "tuesday").Bytes), "tuesday/s1.ts")
	}
}
