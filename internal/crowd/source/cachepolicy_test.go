package source

import (
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestUpstreamSharesOnlyWhatAnyoneMayHave(t *testing.T) {
	for _, c := range []struct {
		path, header string
		ttl          time.Duration // zero if it is not shared
	}{
		{"/1.ts", "", DefaultTTL},
		{"/1.ts", "Cache-Control: max-age=30", 30 * time.Second},
		{"/1.ts", "Cache-Control: no-cache", MinTTL},
		{"/a.m3u8", "Cache-Control: max-age=86400", MinTTL},
		{"/a.m3u8", "Cache-Control: no-store", MinTTL},
		{"/a.zip", `Etag: "1"`, DefaultTTL},
		{"/1.ts", "Cache-Control: Private", 0},
		{"/1.ts", "Cache-Control: no-store", 0},
		{"/1.ts", "Cache-Control: max-age=5 private", 0},
		{"/1.ts", "Set-Cookie: a=b", 0},
		{"/1.ts", "Vary: Cookie", 0},
		{"/a.m3u8", "Cache-Control: private, no-store", 0},
		{"/1.ts", "Content-Type: text/html", 0},
		{"/api/time", "", 0},
	} {
		response := &http.Response{StatusCode: http.StatusOK, Header: http.Header{}}
		if name, value, ok := strings.Cut(c.header, ": "); ok {
			response.Header.Set(name, value)
		}
		if ttl, shared := cachePolicy(c.path, response); shared != (c.ttl > 0) || shared && ttl != c.ttl {
			t.Errorf("%s with %q: shared is %v, for %v", c.path, c.header, shared, ttl)
		}
	}
}

func TestUpstreamLifetimeCountsAgeAndExpires(t *testing.T) {
	for fields, want := range map[string]time.Duration{
		"Cache-Control: max-age=30 | Age: 20":    10 * time.Second,
		"Cache-Control: max-age=30 | Age: 99":    MinTTL,
		"Cache-Control: max-age=30 | Expires: 0": 30 * time.Second,
		"Expires: 0":                             MinTTL,
		"Date: Sat, 01 Jan 2000 00:00:00 GMT | Expires: Sat, 01 Jan 2000 00:00:02 GMT": 2 * time.Second,
	} {
		if ttl, shared := cachePolicy("/a.ts", newResponse(200, fields)); ttl != want || !shared {
			t.Errorf("%q: %s, %v", fields, ttl, shared)
		}
	}
}

func TestABodyWhoseCutWouldLookWholeIsNotShared(t *testing.T) {
	response := newResponse(200, `Etag: "a"`)
	response.ContentLength = -1
	if _, shared := cachePolicy("/a.ts", response); shared {
		t.Error("a body that ends with its connection is shared")
	}
	response.TransferEncoding = []string{"chunked"}
	if _, shared := cachePolicy("/a.ts", response); !shared {
		t.Error("a chunked body is not shared")
	}
}

func FuzzUpstreamHeaders(f *testing.F) {
	f.Add(`Cache-Control: public, s-maxage="5" | Age: 3 | Vary: Origin`)
	f.Add("Date: Mon, 01 Jan 0001 00:00:00 GMT | Expires: Fri, 31 Dec 9999 00:00:00 GMT | Age: 99999999999")
	f.Fuzz(func(t *testing.T, fields string) {
		response := newResponse(200, fields)
		if ttl, _ := cachePolicy("/a.ts", response); ttl < MinTTL || ttl > MediaTTL {
			t.Errorf("it lasts %s", ttl)
		}
		response.Header.Add("Cache-Control", "private")
		if _, shared := cachePolicy("/a.ts", response); shared {
			t.Error("a private response is shared")
		}
	})
}
