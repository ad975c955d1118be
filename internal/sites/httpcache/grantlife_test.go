package httpcache

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
)

func TestGrantCoversOneViewersTrackForFiveMinutes(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, b *bench) {
		if err := b.SetRules(configs.HostRules{{Host: "site.test", Immutable: true}}); err != nil {
			t.Fatal(err)
		}
		for _, track := range []string{"a", "b"} {
			b.says(http.StatusOK, "", fmt.Sprintf("#EXTM3U\n#EXTINF:2,\n%s0.ts\n#EXTINF:2,\n%[1]s1.ts\n#EXT-X-ENDLIST\n", track))
			b.do("GET /"+track+".m3u8", "")
		}
		request := func(path, header, from string) *transaction {
			r := httptest.NewRequest(http.MethodGet, "https://site.test"+path, nil)
			r.Header, r.RemoteAddr = fields(header), from+":1"
			return b.newTransaction(nil, r, b.viewers)
		}
		covers := func(path, header, from string) bool {
			_, ok := request(path, header, from).grant()
			return ok
		}
		answer := &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, ContentLength: -1}
		e := entries.New(answer, time.Now())
		e.Media = &entries.Media{Shared: true, Track: "a"}
		request("/a0.ts", "Cookie: ann", "192.0.2.1").noteGrant(e, answer)

		time.Sleep(5*time.Minute - time.Second)
		if !covers("/a1.ts", "Cookie: ann", "192.0.2.1") {
			t.Error("the next segment is not covered")
		}
		for _, other := range [][3]string{
			{"/b1.ts", "Cookie: ann", "192.0.2.1"}, {"/a2.ts", "Cookie: ann", "192.0.2.1"}, {"/a1.ts", "Cookie: bob", "192.0.2.1"},
			{"/a1.ts", "Cookie: ann", "192.0.2.2"}, {"/a1.ts", "Cookie: ann | X-Key: 1", "192.0.2.1"},
		} {
			if covers(other[0], other[1], other[2]) {
				t.Errorf("%q is covered", other)
			}
		}
		time.Sleep(time.Second)
		if covers("/a1.ts", "Cookie: ann", "192.0.2.1") {
			t.Error("it outlasts five minutes")
		}
	})
}
