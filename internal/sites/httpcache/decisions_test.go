package httpcache

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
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
		as            role
		code          int
		length        int64
		response      string
		stored        bool
		why           Reason
	}{
		{"/a.mp4", "", unlisted, 200, 1 << 40, video, true, Shareable},
		{"/a.mp4", "", unlisted, 206, 1, video + "Content-Range: bytes 0-0/99", true, Shareable},
		{"/a.mp4", "", unlisted, 206, 1, video + "Content-Range: bytes 0-0/*", false, Fragment},
		{"/a.mp4", "", unlisted, 206, 2, video + "Content-Range: bytes 0-0/99", false, Fragment},
		{"/a.mp4", "", unlisted, 200, 1, `Content-Type: video/mp4 | Etag: W/"a" | Content-Range: bytes 0-0/99`, false, Fragment},
		{"/a.mp4", "", unlisted, 200, 99, `Content-Type: multipart/byteranges; boundary=a | Etag: "a"`, false, Fragment},
		{"/a.mp4", "", unlisted, 200, 2, video + "Content-Range: bytes 0-0/99", false, Fragment},
		{"/a.mp4", "", unlisted, 200, 99, video + "Cache-Control: private", false, Private},
		{"/a.mp4", "", unlisted, 200, 99, video + "Cache-Control: public, no-store", false, NoStore},
		{"/a.mp4", "", unlisted, 200, 99, video + "Vary: Origin, *", false, VariesByAll},
		{"/a.mp4", "", unlisted, 200, 99, video + "Content-Encoding: gzip", true, NotMedia},
		{"/a.mp4", "Cookie: a", unlisted, 200, 99, video + "Cache-Control: max-age=9", true, Credentials},
		{"/a.mp4", "Cookie: a", unlisted, 200, 99, video + "Cache-Control: public", true, Shareable},
		{"/a.mp4", "Cookie: a", unlisted, 200, 99, video + "Cache-Control: public | Vary: Cookie", true, Credentials},
		{"/a.mp4", "Authorization: a", unlisted, 200, 99, video + "Cache-Control: max-age=9", false, Authorization},
		{"/a.mp4", "Authorization: a", unlisted, 200, 99, video + "Cache-Control: must-revalidate", true, Credentials},
		{"/a.mp4", "Authorization: a", unlisted, 200, 99, video + "Cache-Control: s-maxage=9", true, Shareable},
		{"/a.mp4", "", unlisted, 200, 99, `Content-Type: video/mp4 | Etag: W/"a"`, true, NoValidator},
		{"/a.mp4", "", unlisted, 200, maxWholeMedia + 1, `Content-Type: video/mp4 | Etag: W/"a"`, false, TooLarge},
		{"/a.mp4", "", unlisted, 200, 99, "Content-Type: video/mp4", false, NotReusable},
		{"/a.mp4", "", unlisted, 200, -1, video, false, Unframed},
		{"/a.mp4", "", unlisted, 302, 99, video, false, StatusCode},
		{"/a.mp4", "", unlisted, 302, 99, video + "Cache-Control: max-age=9", true, NotMedia},
		{"/a.mp4", "", unlisted, 416, 0, video + "Cache-Control: max-age=9", false, StatusCode},
		{"/1.ts", "", unlisted, 200, 99, justMade, true, NoValidator},
		{"/1.ts", "", segmentRole, 200, 99, justMade, true, Shareable},
		{"/1.ts", "", unlisted, 200, 99, `Content-Type: text/plain | Etag: "a"`, true, NotMedia},
		{"/1.ts", "", segmentRole, 200, 99, `Content-Type: text/plain | Etag: "a"`, true, Shareable},
		{"/1.ts", "", segmentRole, 200, 99, page, true, NotMedia},
		{"/app.js", "", segmentRole, 200, 99, `Content-Type: text/plain | Etag: "a"`, true, NotMedia},
		{"/list", "", unlisted, 200, 99, `Content-Type: audio/mpegurl | Etag: "a"`, true, NotMedia},
		{"/k", "", unlisted, 200, 16, video, false, Key},
		{"/", "", unlisted, 200, 99, page + "Cache-Control: no-store, must-understand", true, NotMedia},
		{"/", "", unlisted, 599, 99, page + "Cache-Control: max-age=9, must-understand", false, StatusCode},
	} {
		q := question{header: fields(c.request), path: c.path, role: c.as}
		if v := q.judge(&http.Response{StatusCode: c.code, ContentLength: c.length, Header: fields(c.response), ProtoMajor: 1}); v.stored != c.stored || v.why != c.why {
			t.Errorf("%+v: got %v %s", c, v.stored, v.why)
		}
	}
}

func TestRulesSayWhichURLsAreOneFile(t *testing.T) {
	all, err := compile(configs.HostRules{
		{Host: "a.test", Mirrors: []string{"*.cdn.test"}, TokenQuery: []string{"token", "X-Amz-*"}, TokenPath: []string{"/v/{token}/", "/é/*/{token}"}},
		{Host: "*.b.test", TokenQuery: []string{"*"}},
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{"https://a.test/1.ts?token=A&q=1", "https://A.test:443/1.ts?q=1&token=B", true},
		{"https://a.test/1.ts?x-amz-date=1&X-Amz-Signature=2", "https://a.test/1.ts", true},
		{"https://a.test/1.ts?tokens=A", "https://a.test/1.ts?tokens=B", false},
		{"https://a.test/v/A/1.ts", "https://x.cdn.test:8443/v/B/1.ts", true},
		{"https://a.test/v/A/1.ts", "https://a.test/v/A/2.ts", false},
		{"https://a.test/w/A/1.ts", "https://a.test/w/B/1.ts", false},
		{"https://a.test/%C3%A9/7/A/1.ts", "https://a.test/%C3%A9/7/B/1.ts", true},
		{"https://a.test/%C3%A9/7/A/1.ts", "https://a.test/%C3%A9/8/A/1.ts", false},
		{"https://a.test/1.ts", "http://a.test/1.ts", false},
		{"https://x.b.test/1.ts?any=1", "https://x.b.test/1.ts?other", true},
		{"https://x.b.test/1.ts", "https://y.b.test/1.ts", false},
		{"https://c.test/1.ts?token=A", "https://c.test/1.ts?token=B", false},
		{"https://c.test/a%2Fb", "https://c.test/a/b", false},
		{"https://c.test/live.m3u8?_HLS_msn=4&_HLS_part=1", "https://c.test/live.m3u8", true},
	} {
		if a, b := all.resourceOf(c.a), all.resourceOf(c.b); (a == b) != c.same {
			t.Errorf("%s is %s and %s is %s, want same = %v", c.a, a, c.b, b, c.same)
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
		v := question{header: fields(request)}.judge(&http.Response{StatusCode: int(code), Header: stored.Header, ContentLength: 2})
		if meanings[v.why] == "" || v.stored && said.Has("private") {
			t.Errorf("verdict %+v", v)
		}
	})
}

func FuzzResource(f *testing.F) {
	all, _ := compile(configs.HostRules{{Host: "a.test", TokenQuery: []string{"token"}, TokenPath: []string{"/v/{token}"}}})
	f.Add("1.ts?q=%zz;&", uint64(1))
	f.Fuzz(func(t *testing.T, rest string, token uint64) {
		one, errOne := url.Parse("https://a.test/v/A/" + rest)
		other, errOther := url.Parse("https://a.test/v/" + strconv.FormatUint(token, 36) + "/" + rest)
		if errOne == nil && errOther == nil && all.resource(one) != all.resource(other) {
			t.Errorf("%s and %s differ", all.resource(one), all.resource(other))
		}
	})
}
