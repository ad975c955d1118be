package rfc9111

import (
	"net/http"
	"strings"
	"testing"
	"time"
)

// noon is when virtual time starts, and when the responses here were received.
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

func reuseAfter(seconds float64, response, request string) Reuse {
	now := noon.Add(time.Duration(seconds * float64(time.Second)))
	return NewReuse(Response{Code: 200, Header: fields(response), Requested: noon, Received: noon}, fields(request), now)
}

func TestReuseIsDecidedByRFC9111(t *testing.T) {
	const cc = "Cache-Control: "
	for _, c := range []struct {
		response, request string
		after             float64
		usable            bool
		why               Reason
	}{
		{cc + "max-age=10", "", 9.9, true, Fresh},
		{cc + "max-age=10", "", 10, false, Stale},
		{cc + "max-age=10", "", -5, false, Stale},
		{cc + `MAX-AGE="010", max-age=1`, "", 9, true, Fresh},
		{cc + `note="a, max-age=99", max-age=1`, "", 2, false, Stale},
		{cc + "max-age=-1", "", 0, false, Stale},
		{cc + "max-age=99999999999999999999999", "", 1e9, true, Fresh},
		{cc + "max-age=99 |" + cc + "s-maxage=1", "", 2, false, Stale},
		{cc + "max-age=10 | Age: 8, 0", "", 2, false, Stale},
		{cc + "max-age=10 | Age: 8.0", "", 2, true, Fresh},
		{cc + "max-age=10 | Date: " + httpDate(-9*time.Second), "", 1, false, Stale},
		{"Expires: " + httpDate(time.Hour) + "| Date: " + httpDate(time.Hour-5*time.Second), "", 5, false, Stale},
		{"Expires: " + strings.ToLower(httpDate(time.Minute)), "", 59, true, Fresh},
		{"Expires: Saturday, 01-Jan-00 00:01:00 GMT", "", 59, true, Fresh},
		{"Expires: Sat Jan  1 00:01:00 2000", "", 59, true, Fresh},
		{"Expires: Sat, 01 Jan 2000 0:01:00 GMT | Last-Modified: " + httpDate(-time.Hour), "", 1, false, Stale},
		{"Last-Modified: " + httpDate(-100*time.Second), "", 9, true, Fresh},
		{"Last-Modified: " + httpDate(-100*time.Second), "", 10, false, Stale},
		{"Last-Modified: " + httpDate(-9000*time.Hour), "", 86400, false, Stale},
		{cc + "max-age=10, no-cache", "", 1, false, NoCache},
		{cc + "max-age=10", cc + "no-cache", 1, false, Reload},
		{cc + "max-age=10", "Pragma: no-cache", 1, false, Reload},
		{cc + "max-age=10", "Pragma: no-cache |" + cc + "max-age=5", 1, true, Fresh},
		{cc + "max-age=10", cc + "max-age=0", 0, false, Reload},
		{cc + "max-age=10", cc + "min-fresh=5", 6, false, Reload},
		{cc + "max-age=10", cc + "max-stale=5", 14, true, MaxStale},
		{cc + "max-age=10", cc + "max-stale=5", 16, false, Stale},
		{cc + "max-age=10", cc + "max-stale", 1e6, true, MaxStale},
		{cc + "max-age=10, must-revalidate", cc + "max-stale", 11, false, Stale},
		{cc + "max-age=10, stale-while-revalidate=5", "", 14, true, StaleWhileRevalidate},
		{cc + "max-age=10, stale-while-revalidate=5", "", 15, false, Stale},
		{cc + "s-maxage=10, stale-while-revalidate=5", "", 11, false, Stale},
	} {
		if usable, why := reuseAfter(c.after, c.response, c.request).Decide(); usable != c.usable || why != c.why {
			t.Errorf("%q asked with %q after %vs: got %v %s, want %v %s", c.response, c.request, c.after, usable, why, c.usable, c.why)
		}
	}
}

func TestStaleResponseStandsInOnlyWhereAllowed(t *testing.T) {
	for _, c := range []struct {
		said              string
		live, unreachable bool
		want              Reason
	}{
		{"max-age=1", false, true, Disconnected},
		{"max-age=1", false, false, ""},
		{"max-age=0", false, true, ""},
		{"max-age=1, stale-if-error=60", false, false, StaleIfError},
		{"max-age=1, stale-if-error=5", false, true, ""},
		{"max-age=1, stale-if-error=60", true, true, ""},
		{"max-age=1, proxy-revalidate", false, true, ""},
	} {
		u := reuseAfter(30, "Cache-Control: "+c.said, "")
		if u.Live = c.live; u.StaleReason(c.unreachable) != c.want {
			t.Errorf("%+v: got %q", c, u.StaleReason(c.unreachable))
		}
	}
}

func TestA304UpdatesOnlyTheVersionThatItNames(t *testing.T) {
	old, changed := " | Last-Modified: "+httpDate(-time.Hour), " | Last-Modified: "+httpDate(-time.Minute)
	for _, c := range []struct {
		stored, confirmation string
		want                 bool
	}{
		{`Etag: "a"` + old, `Etag: "a"` + changed, true},
		{`Etag: "a"`, `Etag: W/"a"`, true},
		{`Etag: W/"a"` + old, `Etag: W/"a"`, true},
		{`Etag: W/"a"` + old, `Etag: "a"` + old, true},
		{`Etag: "a"` + old, `Etag: "b"` + old, false},
		{`Etag: W/"a"`, `Etag: "a"`, false},
		{`Etag: W/"a"` + old, `Etag: W/"a"` + changed, false},
	} {
		if Describes(fields(c.confirmation), Response{Header: fields(c.stored)}) != c.want {
			t.Errorf("%+v is wrong", c)
		}
	}
}
