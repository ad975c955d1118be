package policy

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/httpcache/streams"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// noon is when virtual time starts, and when the entries here were received.
var noon = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

func httpDate(fromNoon time.Duration) string { return noon.Add(fromNoon).Format(http.TimeFormat) }

// fields reads "Name: value | Name: value".
func fields(text string) http.Header {
	header := http.Header{}
	for line := range strings.SplitSeq(text, "|") {
		if name, value, ok := strings.Cut(line, ":"); ok {
			header.Add(strings.TrimSpace(name), strings.TrimSpace(value))
		}
	}
	return header
}

func TestStoringIsDecidedWithAReason(t *testing.T) {
	const video, page = `Content-Type: video/mp4 | Etag: "a" |`, `Content-Type: text/html | Etag: "a" |`
	justMade := "Content-Type: video/mp2t | Date: " + httpDate(0) + "| Last-Modified: " + httpDate(0)
	for _, c := range []struct {
		path, request string
		as            streams.Role
		code          int
		length        int64
		response      string
		stored        bool
		why           Reason
	}{
		{"/a.mp4", "", streams.Unlisted, 200, 1 << 40, video, true, Shareable},
		{"/a.mp4", "", streams.Unlisted, 206, 1, video + "Content-Range: bytes 0-0/99", true, Shareable},
		{"/a.mp4", "", streams.Unlisted, 206, 1, video + "Content-Range: bytes 0-0/*", false, Fragment},
		{"/a.mp4", "", streams.Unlisted, 206, 2, video + "Content-Range: bytes 0-0/99", false, Fragment},
		{"/a.mp4", "", streams.Unlisted, 200, 1, `Content-Type: video/mp4 | Etag: W/"a" | Content-Range: bytes 0-0/99`, false, Fragment},
		{"/a.mp4", "", streams.Unlisted, 200, 99, `Content-Type: multipart/byteranges; boundary=a | Etag: "a"`, false, Fragment},
		{"/a.mp4", "", streams.Unlisted, 200, 2, video + "Content-Range: bytes 0-0/99", false, Fragment},
		{"/a.mp4", "", streams.Unlisted, 200, 99, video + "Cache-Control: private", false, Private},
		{"/a.mp4", "", streams.Unlisted, 200, 99, video + "Cache-Control: max-age=9 Private", false, Private},
		{"/a.mp4", "", streams.Unlisted, 200, 99, video + "Cache-Control: public; no-store", false, NoStore},
		{"/a.mp4", "", streams.Unlisted, 200, 99, video + `Cache-Control: note="not private"`, true, Shareable},
		{"/a.mp4", "", streams.Unlisted, 200, 99, video + "Cache-Control: public, no-store", false, NoStore},
		{"/a.mp4", "", streams.Unlisted, 200, 99, video + "Vary: Origin, *", false, VariesByAll},
		{"/a.mp4", "", streams.Unlisted, 200, 99, video + "Content-Encoding: gzip", true, NotMedia},
		{"/a.mp4", "Cookie: a", streams.Unlisted, 200, 99, video + "Cache-Control: max-age=9", true, Credentials},
		{"/a.mp4", "Cookie: a", streams.Unlisted, 200, 99, video + "Cache-Control: public", true, Gated},
		{"/a.mp4", "Cookie: a", streams.Unlisted, 200, 99, video + "Cache-Control: public | Vary: Cookie", true, Credentials},
		{"/a.mp4", "Authorization: a", streams.Unlisted, 200, 99, video + "Cache-Control: max-age=9", false, Authorization},
		{"/a.mp4", "Authorization: a", streams.Unlisted, 200, 99, video + "Cache-Control: must-revalidate", true, Credentials},
		{"/a.mp4", "Authorization: a", streams.Unlisted, 200, 99, video + "Cache-Control: s-maxage=9", true, Gated},
		{"/a.mp4", "", streams.Unlisted, 200, 99, `Content-Type: video/mp4 | Etag: W/"a"`, true, NoValidator},
		{"/a.mp4", "", streams.Unlisted, 200, MaxWholeMedia + 1, `Content-Type: video/mp4 | Etag: W/"a"`, false, TooLarge},
		{"/a.mp4", "", streams.Unlisted, 200, 99, "Content-Type: video/mp4", false, NotReusable},
		{"/a.mp4", "", streams.Unlisted, 200, -1, video, false, Unframed},
		{"/a.mp4", "", streams.Unlisted, 302, 99, video, false, StatusCode},
		{"/a.mp4", "", streams.Unlisted, 302, 99, video + "Cache-Control: max-age=9", true, NotMedia},
		{"/a.mp4", "", streams.Unlisted, 416, 0, video + "Cache-Control: max-age=9", false, StatusCode},
		{"/1.ts", "", streams.Unlisted, 200, 99, justMade, true, NoValidator},
		{"/1.ts", "", streams.Segment, 200, 99, justMade, true, Shareable},
		{"/1.ts", "", streams.Unlisted, 200, 99, `Content-Type: text/plain | Etag: "a"`, true, NotMedia},
		{"/1.ts", "", streams.Segment, 200, 99, `Content-Type: text/plain | Etag: "a"`, true, Shareable},
		{"/1.ts", "", streams.Segment, 200, 99, page, true, NotMedia},
		{"/app.js", "", streams.Segment, 200, 99, `Content-Type: text/plain | Etag: "a"`, true, NotMedia},
		{"/list", "", streams.Unlisted, 200, 99, `Content-Type: audio/mpegurl | Etag: "a"`, true, NotMedia},
		{"/k", "", streams.Unlisted, 200, 16, video, false, Key},
		{"/", "", streams.Unlisted, 200, 99, page + "Cache-Control: no-store, must-understand", true, NotMedia},
		{"/", "", streams.Unlisted, 599, 99, page + "Cache-Control: max-age=9, must-understand", false, StatusCode},
	} {
		q := Request{Header: fields(c.request), Path: c.path, Role: c.as}
		if v := q.Decide(&http.Response{StatusCode: c.code, ContentLength: c.length, Header: fields(c.response), ProtoMajor: 1}); v.Stored != c.stored || v.Why != c.why {
			t.Errorf("%+v: got %v %s", c, v.Stored, v.Why)
		}
	}
}

func FuzzHeaders(f *testing.F) {
	f.Add(`Cache-Control: max-age="5", a="\"," | Age: 3 | Vary: A | Expires: 0 | Content-Range: bytes 0-1/2`, "Cache-Control: max-stale | A: 1", uint16(206))
	f.Add("Date: Mon, 01 Jan 0001 00:00:00 GMT | Expires: Fri, 31 Dec 9999 00:00:00 GMT | Age: 99999999999", `If-None-Match: W/"a", *`, uint16(200))
	f.Fuzz(func(t *testing.T, response, request string, code uint16) {
		stored := rfc9111.Response{Code: 200, Header: fields(response), Requested: noon, Received: noon}
		u := rfc9111.NewReuse(stored, fields(request), noon.Add(7*time.Second))
		usable, why := u.Decide()
		if lifetime, _ := u.Lifetime(); meanings[why] == "" || lifetime < 0 || u.Age() < 7*time.Second {
			t.Errorf("reason %q, lifetime %s, age %s", why, lifetime, u.Age())
		}
		said := rfc9111.CacheControl(stored.Header)
		if usable && said.Has("no-cache") {
			t.Error("no-cache was reused")
		}
		rfc9111.NotModified(fields(request), stored)
		v := Request{Header: fields(request)}.Decide(&http.Response{StatusCode: int(code), Header: stored.Header, ContentLength: 2})
		if meanings[v.Why] == "" || v.Stored && said.Has("private") {
			t.Errorf("decision %+v", v)
		}
	})
}
