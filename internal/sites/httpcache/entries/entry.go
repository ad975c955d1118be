// Package entries keeps the responses that the HTTP cache has stored, and says which requests each of them answers.
package entries

import (
	"cmp"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// Entry is a whole response as the origin gave it to one device. It is not changed once it is stored.
type Entry struct {
	rfc9111.Response

	// ViewerKey is the digest of who may be given the response. The stored format calls it Audience.
	ViewerKey string `json:"Audience"`
	// Variant is the digest of the request fields that chose the response.
	Variant string
	// Keys is the digest of the fields that may have been the request's keys to some media.
	Keys string `json:",omitempty"`

	// Manifest says that the body is one. If it is Live it changes every Refresh, or at any time if that is zero.
	Manifest, Live bool          `json:",omitempty"`
	Refresh        time.Duration `json:",omitempty"`

	// The body is Media on disk, or else in memory.
	Media *Media
	Body  []byte `json:"-"`
}

// Media is a body in the store.
type Media struct {
	Video  cachestore.Video
	Object cachestore.ObjectSpec
	// Variant is the digest of the request fields that chose these bytes.
	Variant string `json:",omitempty"`
	// Resumable says that it has a strong validator, so missing parts can be fetched.
	// Shared says that it has the name that the campus knows it by. The object's Access says who may have it.
	Resumable, Shared bool
	// Version is the name that this viewer's validator gives, if the object has that of another server's ETag.
	Version string `json:",omitempty"`
	// Date and Track are as in peer.Version.
	Date, Track string `json:",omitempty"`
	// Aliased says that honest members may hold other bytes under this name.
	Aliased bool `json:",omitempty"`
}

func (m *Media) ID() cachestore.ObjectID { return m.Object.ID(m.Video.ID) }

// New describes the whole of what a response carries all or part of.
func New(response *http.Response, requested time.Time) *Entry {
	e := &Entry{Response: rfc9111.Response{
		Code: response.StatusCode, Header: relay.EndToEnd(response.Header), Requested: requested, Received: WallClock(),
	}}
	if byterange.Ranged(response) {
		e.Code = http.StatusOK
		for _, aboutThePart := range []string{"Content-Range", "Content-Length", "Content-Md5", "Content-Digest"} {
			e.Header.Del(aboutThePart)
		}
	}
	if !rfc9111.HasField(e.Header, "Date") {
		e.Header.Set("Date", e.Received.UTC().Format(http.TimeFormat))
	}
	return e
}

// Updated returns the entry with the fields of a newer response about the same body.
func (e *Entry) Updated(newer *Entry) *Entry {
	next := *e
	next.Response = e.Response.Updated(newer.Response)
	return &next
}

// Hints returns what the cache knows of the body. ruleLifetime is for media and manifests that state none.
func (e *Entry) Hints(ruleLifetime time.Duration) rfc9111.Hints {
	// A manifest gets no guess: an old one may name a stream that has since been started again.
	hints := rfc9111.Hints{NoHeuristic: e.Manifest, Live: e.Live, Refresh: e.Refresh}
	if e.Media != nil || e.Manifest {
		hints.DefaultLifetime = ruleLifetime
	}
	return hints
}

// AskIfChanged makes a request conditional on the entry, which may be nil, and reports whether it could.
func (e *Entry) AskIfChanged(request http.Header) bool {
	// A live manifest can change twice in a second, and a 304 would then hide the second change.
	if e == nil || e.Live && rfc9111.StrongValidator(e.Header, false) == "" {
		return false
	}
	return rfc9111.AskIfChanged(request, e.Response)
}

func (e *Entry) Length() int64 {
	if e.Media != nil {
		return e.Media.Object.Length
	}
	return int64(len(e.Body))
}

// weight is roughly the memory that the entry takes.
func (e *Entry) weight() int {
	const perEntry, perField = 600, 100
	weight := perEntry + cap(e.Body)
	for name, values := range e.Header {
		for _, value := range values {
			weight += perField + len(name) + len(value)
		}
	}
	return weight
}

func WallClock() time.Time { return time.Now().Round(0) }

// Rename gives m the name that its bytes have under another server's ETag.
func (m *Media) Rename(name string) {
	if name != m.Object.Name {
		m.Version, m.Object.Name = m.Object.Name, name
	}
}

func (m *Media) OwnName() string { return cmp.Or(m.Version, m.Object.Name) }
