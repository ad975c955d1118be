package source

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/internal/crowd/blobstore"
	"github.com/potluck-cache/potluck/internal/crowd/crowdtest"
)

// newResponse makes a response with the fields "Name: value | Name: value".
func newResponse(status int, fields string) *http.Response {
	header := http.Header{}
	for line := range strings.SplitSeq(fields, " | ") {
		name, value, _ := strings.Cut(line, ": ")
		header.Add(name, value)
	}
	body := io.NopCloser(strings.NewReader("data"))
	return &http.Response{StatusCode: status, ProtoMajor: 1, Header: header, ContentLength: 4, Body: body}
}

type scriptedServer []*http.Response

func (s *scriptedServer) RoundTrip(*http.Request) (*http.Response, error) {
	next := (*s)[0]
	*s = (*s)[1:]
	return next, nil
}

func TestA304CanEndTheSharingOfAFile(t *testing.T) {
	for confirmation, want := range map[string]string{
		`Etag: "a"`: "public, max-age=9", "Cache-Control: max-age=5": "max-age=5",
		"Cache-Control: private": "", "Set-Cookie: a=1": "", "Vary: Cookie": "",
	} {
		server := scriptedServer{newResponse(200, `Etag: "a" | Cache-Control: public, max-age=9`), newResponse(304, confirmation)}
		spool := crowdtest.Must(blobstore.New(t.TempDir(), 1<<20))
		u := NewUpstream(&url.URL{Scheme: "http", Host: "up.test"}, &server, spool, crowdtest.Log)
		if err := errors.Join(u.refresh("/a.ts"), u.refresh("/a.ts")); err != nil {
			t.Fatal(err)
		}
		e, _ := u.entries.Get("/a.ts")
		if e.CacheControl != want || (e.Digest != "") != (want != "") || e.Public != strings.Contains(want, "public") {
			t.Errorf("after %q it has %+v", confirmation, e.File)
		}
	}
}
