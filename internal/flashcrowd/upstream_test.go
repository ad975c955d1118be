package flashcrowd

import (
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"
)

// answerOf makes an answer with the fields "Name: value | Name: value".
func answerOf(status int, fields string) *http.Response {
	header := http.Header{}
	for line := range strings.SplitSeq(fields, " | ") {
		name, value, _ := strings.Cut(line, ": ")
		header.Add(name, value)
	}
	return &http.Response{StatusCode: status, ProtoMajor: 1, Header: header, ContentLength: 4, Body: io.NopCloser(strings.NewReader("data"))}
}

type answersInTurn []*http.Response

func (a *answersInTurn) RoundTrip(*http.Request) (next *http.Response, _ error) {
	next, *a = (*a)[0], (*a)[1:]
	return next, nil
}

func TestA304CanEndTheSharingOfAFile(t *testing.T) {
	for confirmation, want := range map[string]string{
		`Etag: "a"`: "public, max-age=9", "Cache-Control: max-age=5": "max-age=5", "Cache-Control: private": "", "Set-Cookie: a=1": "", "Vary: Cookie": "",
	} {
		server := answersInTurn{answerOf(200, `Etag: "a" | Cache-Control: public, max-age=9`), answerOf(304, confirmation)}
		u := newUpstream(&url.URL{Scheme: "http", Host: "up.test"}, &server, must(newShelf(t.TempDir(), 1<<20)), slog.New(slog.DiscardHandler))
		if err := errors.Join(u.refresh("/a.ts"), u.refresh("/a.ts")); err != nil {
			t.Fatal(err)
		}
		known, _ := u.known.Get("/a.ts")
		if known.CacheControl != want || (known.Digest != "") != (want != "") || known.public != strings.Contains(want, "public") {
			t.Errorf("after %q it has %+v", confirmation, known.file)
		}
	}
}

func TestUpstreamLifetimeCountsAgeAndExpires(t *testing.T) {
	for fields, want := range map[string]time.Duration{
		"Cache-Control: max-age=30 | Age: 20":    10 * time.Second,
		"Cache-Control: max-age=30 | Age: 99":    briefLife,
		"Cache-Control: max-age=30 | Expires: 0": 30 * time.Second,
		"Expires: 0":                             briefLife,
		"Date: Sat, 01 Jan 2000 00:00:00 GMT | Expires: Sat, 01 Jan 2000 00:00:02 GMT": 2 * time.Second,
	} {
		if life, _, shared := judge("/a.ts", answerOf(200, fields)); life != want || !shared {
			t.Errorf("%q: %s, %v", fields, life, shared)
		}
	}
}

func TestABodyWhoseCutWouldLookWholeIsNotSealed(t *testing.T) {
	response := answerOf(200, `Etag: "a"`)
	response.ContentLength = -1
	if _, _, shared := judge("/a.ts", response); shared {
		t.Error("a body that ends with its connection is shared")
	}
	response.TransferEncoding = []string{"chunked"}
	if _, _, shared := judge("/a.ts", response); !shared {
		t.Error("a chunked body is not shared")
	}
}

func FuzzUpstreamHeaders(f *testing.F) {
	f.Add(`Cache-Control: public, s-maxage="5" | Age: 3 | Vary: Origin`)
	f.Add("Date: Mon, 01 Jan 0001 00:00:00 GMT | Expires: Fri, 31 Dec 9999 00:00:00 GMT | Age: 99999999999")
	f.Fuzz(func(t *testing.T, fields string) {
		response := answerOf(200, fields)
		if life, _, _ := judge("/a.ts", response); life < briefLife || life > mediaLife {
			t.Errorf("it lasts %s", life)
		}
		response.Header.Add("Cache-Control", "private")
		if _, _, shared := judge("/a.ts", response); shared {
			t.Error("a private answer is shared")
		}
	})
}
