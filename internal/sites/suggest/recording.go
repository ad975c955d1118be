package suggest

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/media/mediatype"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
	"github.com/potluck-cache/potluck/internal/web/har"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// The limits of what is kept of one recording.
const (
	maxHosts           = 32
	maxRequestsPerHost = 500
	maxKeptBytes       = 16 << 20
)

// Recording is what one HAR file shows of media.
type Recording struct {
	requests    []*request
	credentials credentials
	// preflighted has the hosts that the browser asked for leave to send Authorization, and redirected those that a redirect led to.
	preflighted, redirected hashSet
	// signedIn has the hosts that sent a page meant for one person.
	signedIn hashSet
	// listed has the addresses of the segments in its manifests.
	listed hashSet

	perHost   map[string]int
	keptBytes int

	entries, failed              int
	chromium, sawCredentials     bool
	truncated, overflowed        bool
	youTube, advertising, posted bool
}

// Read reads a HAR file. Of one that ends early, it takes what there is.
func Read(file io.Reader) (*Recording, error) {
	r := &Recording{
		perHost: map[string]int{}, credentials: credentials{hashSet{}, hashSet{}},
		preflighted: hashSet{}, redirected: hashSet{}, signedIn: hashSet{}, listed: hashSet{},
	}
	archive, err := har.Read(file, r.add)
	r.truncated = errors.Is(err, har.ErrTruncated) && archive.Entries > 0
	if err != nil && !r.truncated {
		return nil, err
	}
	r.entries = archive.Entries
	r.chromium = archive.Creator == "WebInspector"
	return r, nil
}

// sanitised reports whether the file may hide cookies and Authorization. Chromium does not mark such a file.
func (r *Recording) sanitised() bool { return r.chromium && !r.sawCredentials }

func (r *Recording) add(e har.Entry) {
	r.noteCredentials(e)
	host, ok := hostOf(e.URL)
	if !ok {
		return
	}
	if youtube.Handles(host) {
		r.youTube = r.youTube || strings.HasSuffix(e.URL.Path, "/videoplayback")
		return
	}
	if e.Method == http.MethodOptions {
		if strings.Contains(strings.ToLower(e.Request.Get("Access-Control-Request-Headers")), "authorization") {
			r.preflighted.add(host)
		}
		return
	}
	switch e.Status {
	case http.StatusOK, http.StatusPartialContent, http.StatusNotModified:
		r.addAnswered(e, host)
	default:
		r.addUnanswered(e)
	}
}

func (r *Recording) noteCredentials(e har.Entry) {
	if rfc9111.HasField(e.Request, "Cookie", "Authorization") || rfc9111.HasField(e.Response, "Set-Cookie") {
		r.sawCredentials = true
	}
	r.credentials.collect(e)
}

func (r *Recording) addUnanswered(e har.Entry) {
	if location := e.Response.Get("Location"); location != "" {
		if target, err := e.URL.Parse(location); err == nil && target.Host != e.URL.Host {
			r.redirected.add(target.Hostname())
		}
		return
	}
	if kind := mediatype.KindOf(e.URL.Path); kind == mediatype.Media || kind == mediatype.Manifest {
		r.failed++
	}
}

func (r *Recording) addAnswered(e har.Entry, host string) {
	kind := kindOf(e, r.listed.has(addressOf(e.URL)))
	switch {
	case isPersonalPage(e.Response):
		r.signedIn.add(host)
	case kind == mediatype.Other, e.Method == http.MethodHead:
	case isAdvertising(host):
		r.advertising = true
	case e.Method != http.MethodGet:
		r.posted = r.posted || kind == mediatype.Media
	case kind == mediatype.Manifest:
		r.noteSegments(e)
		r.keep(newRequest(r, e, host, kind))
	default:
		if q := newRequest(r, e, host, kind); !q.isPageEffect() {
			r.keep(q)
		}
	}
}

func isPersonalPage(response http.Header) bool {
	personal := rfc9111.CacheControl(response).Has("private") || variesByViewer(response)
	return personal && mediatype.Parse(response.Get("Content-Type")) == "text/html"
}

// noteSegments works on a playlist that was cut too. A template's segments are known by their type or name instead.
func (r *Recording) noteSegments(e har.Entry) {
	body := e.Body
	if manifest.Sniff(body) == manifest.HLS && len(body) > har.MaxString/2 {
		body = body[:bytes.LastIndexByte(body, '\n')+1]
	}
	parsed, err := manifest.Parse(body, e.URL, time.Now())
	if err != nil {
		return
	}
	for _, track := range parsed.Tracks {
		for _, segment := range slices.Concat(track.Init, track.Parts, track.Listed) {
			if target, err := url.Parse(segment.URL); err == nil {
				r.listed.add(addressOf(target))
			}
		}
	}
}

// addressOf leaves out the query, to which players add.
func addressOf(target *url.URL) string { return target.Host + target.Path }

func (r *Recording) keep(q *request) {
	count, known := r.perHost[q.host]
	// A live playlist is loaded over and over, and must leave room for its segments.
	if q.kind == mediatype.Manifest && count >= maxRequestsPerHost/10 || count == maxRequestsPerHost {
		return
	}
	size := q.size()
	if !known && len(r.perHost) == maxHosts || r.keptBytes+size > maxKeptBytes {
		r.overflowed = true
		return
	}
	r.perHost[q.host]++
	r.keptBytes += size
	r.requests = append(r.requests, q)
}
