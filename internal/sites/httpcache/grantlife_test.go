package httpcache

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
)

func TestOriginIsAskedAgainWhenAGrantEnds(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		if err := b.SetRules(configs.HostRules{{Host: "site.test", Immutable: true}}); err != nil {
			t.Fatal(err)
		}
		b.origin = func(r *http.Request) (int, string, string) {
			if strings.HasSuffix(r.URL.Path, ".m3u8") {
				return http.StatusOK, "Cache-Control: max-age=9999", "#EXTM3U\n#EXTINF:2,\n0.ts\n#EXTINF:2,\n1.ts\n#EXTINF:2,\n2.ts\n#EXT-X-ENDLIST\n"
			}
			return http.StatusOK, "Cache-Control: no-cache", strings.Repeat(r.URL.Path, 1000)
		}
		b.rangeless.Set("site.test", true)
		asked := func(requests ...string) int {
			before := b.asked.Load()
			for _, request := range requests {
				b.do("GET "+request, "")
			}
			return int(b.asked.Load() - before)
		}
		asked("/a.m3u8", "/0.ts", "/1.ts", "/2.ts", "/0.ts from 192.0.2.7")
		time.Sleep(grantLife - time.Second)
		within := asked("/1.ts from 192.0.2.7")
		time.Sleep(2 * time.Second)
		if after := asked("/2.ts from 192.0.2.7"); within != 0 || after != 1 {
			t.Errorf("the origin was asked %d times within the grant and %d after it, want 0 and 1", within, after)
		}
	})
}
