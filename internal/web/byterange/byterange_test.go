package byterange

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func TestRangesOfAHundredBytes(t *testing.T) {
	const refused = "refused"
	for header, want := range map[string]string{
		"bytes=0-0": "[{0 1}]", "Bytes=10-": "[{10 100}]", "bytes=-5": "[{95 100}]", "bytes=-500": "[{0 100}]", "bytes=90-500": "[{90 100}]",
		"bytes=1-2, ,\t6-7": "[{1 3} {6 8}]", "bytes=0-99999999999999999999999": "[{0 100}]", "bytes=100-,5-5": "[{5 6}]",
		"bytes=100-": "[]", "bytes=-0": "[]", "bytes=99999999999999999999999-": "[]",
		"": refused, "bytes=": refused, "bytes=-": refused, "bytes=5-4": refused, "bytes=+1-2": refused, "bytes=1-2-3": refused, "items=0-1": refused,
		"bytes=" + strings.Repeat("0-0,", MaxRanges+1): refused,
	} {
		got := refused
		if ranges, ok := Parse(header); ok {
			got = fmt.Sprint(Resolve(ranges, 100))
		}
		if got != want {
			t.Errorf("%q: got %s, want %s", header, got, want)
		}
	}
}

func TestCarriedBelievesOnlyHeadersThatAgree(t *testing.T) {
	for _, c := range []struct {
		code         int
		contentRange string
		length       int64
		want         string
	}{
		{200, "bytes 1-2/9", 2, "{1 3} 9"}, {200, "bytes 1-2/9", 5, ""}, {200, "", 5, "{0 5} 5"},
		{206, "bytes 1-2/9", 2, "{1 3} 9"}, {206, "Bytes 0-8/9", -1, "{0 9} 9"},
		{200, "", -1, ""}, {206, "bytes 1-2/9", 3, ""}, {206, "bytes 1-9/9", -1, ""}, {206, "bytes 1-2/*", 2, ""},
		{206, "bytes -2/9", 2, ""}, {206, "bytes 1-/9", -1, ""}, {206, "", 2, ""}, {416, "bytes 1-2/9", 2, ""},
	} {
		got := ""
		if span, length, ok := Carried(&http.Response{StatusCode: c.code, ContentLength: c.length, Header: http.Header{"Content-Range": {c.contentRange}}}); ok {
			got = fmt.Sprint(span, length)
		}
		if got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestUnlabelledAnswerIsWholeOnlyIfItCannotBeThePart(t *testing.T) {
	for asked, wholeAt := range map[string]map[int64]bool{
		"":           {1: true, 10: true},
		"bytes=0-":   {1: true, 10: true},
		"bytes=0-9":  {9: true, 10: false, 11: true},
		"bytes=5-14": {3: false, 10: false, 11: true},
		"bytes=5-":   {3: false, 1 << 40: false},
		"bytes=-10":  {9: true, 10: false, 11: true},
	} {
		for size, want := range wholeAt {
			request := &http.Request{Method: http.MethodGet, Header: http.Header{"Range": {asked}}}
			if _, _, got := Carried(&http.Response{StatusCode: http.StatusOK, ContentLength: size, Request: request}); got != want {
				t.Errorf("%d bytes for %q are whole: %v", size, asked, got)
			}
		}
	}
}

func TestIfRangeNeedsAnExactStrongMatch(t *testing.T) {
	const date = "Sat, 01 Jan 2000 00:00:00 GMT"
	for _, c := range []struct {
		condition, tag string
		want           bool
	}{
		{"", `"a"`, true}, {`"a"`, `"a"`, true}, {date, `"a"`, true}, {"a-1", "a-1", true}, {"a-2", "a-1", false},
		{`"b"`, `"a"`, false}, {`W/"a"`, `"a"`, false}, {`W/"a"`, `W/"a"`, false}, {`"a"`, `W/"a"`, false}, {"Sun, 02 Jan 2000 00:00:00 GMT", "", false},
	} {
		if Applies(http.Header{"If-Range": {c.condition}}, http.Header{"Etag": {c.tag}, "Last-Modified": {date}}) != c.want {
			t.Errorf("%+v is wrong", c)
		}
	}
}

func FuzzRanges(f *testing.F) {
	f.Add("bytes=1-2,-5,7-", uint32(9))
	f.Fuzz(func(t *testing.T, header string, length uint32) {
		ranges, _ := Parse(header)
		for _, span := range Resolve(ranges, int64(length)) {
			response := &http.Response{StatusCode: 206, ContentLength: span.Len(), Header: http.Header{"Content-Range": {ContentRange(span, int64(length))}}}
			if carried, whole, ok := Carried(response); !ok || carried != span || whole != int64(length) {
				t.Errorf("%v of %d came back as %v of %d, %v", span, length, carried, whole, ok)
			}
		}
		if span, whole, ok := Carried(&http.Response{StatusCode: 206, ContentLength: -1, Header: http.Header{"Content-Range": {header}}}); ok && (span.Len() <= 0 || span.End > whole) {
			t.Errorf("%q carries %v of %d", header, span, whole)
		}
	})
}

func TestIfRangeRefusesADateWhoseSecondWasNotOver(t *testing.T) {
	const date = "Sat, 01 Jan 2000 00:00:00 GMT"
	for sent, want := range map[string]bool{date: false, "Sat, 01 Jan 2000 00:00:01 GMT": true} {
		if Applies(http.Header{"If-Range": {date}}, http.Header{"Date": {sent}, "Last-Modified": {date}}) != want {
			t.Errorf("sent at %s: want %v", sent, want)
		}
	}
}
