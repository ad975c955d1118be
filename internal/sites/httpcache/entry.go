package httpcache

import (
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// entry is a whole response as the origin gave it to one device. It is not changed once it is stored.
type entry struct {
	rfc9111.Response

	// ViewerKey is the digest of who may be given the response. The stored format calls it Audience.
	ViewerKey string `json:"Audience"`
	// Variant is the digest of the request fields that chose the response.
	Variant string

	// Manifest says that the body is one. If it is Live it changes every Refresh, or at any time if that is zero.
	Manifest, Live bool          `json:",omitempty"`
	Refresh        time.Duration `json:",omitempty"`

	// The body is Media on disk, or else in memory.
	Media *media
	body  []byte
}

// media is a body in the store.
type media struct {
	Video  cachestore.Video
	Object cachestore.ObjectSpec
	// Variant is the digest of the request fields that chose these bytes.
	Variant string `json:",omitempty"`
	// Resumable says that it has a strong validator, so missing parts can be fetched.
	Resumable, Shared bool
}

func (m *media) id() cachestore.ObjectID { return m.Object.ID(m.Video.ID) }

// newEntry describes the whole of what a response carries all or part of.
func newEntry(response *http.Response, requested time.Time) *entry {
	e := &entry{Response: rfc9111.Response{
		Code: response.StatusCode, Header: relay.EndToEnd(response.Header), Requested: requested, Received: wallClock(),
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

// updated returns the entry with the fields of a newer response about the same body.
func (e *entry) updated(newer *entry) *entry {
	next := *e
	next.Response = e.Updated(newer.Response)
	return &next
}

// hints returns what the cache knows of the body. ruleLifetime is for media and manifests that state none.
func (e *entry) hints(ruleLifetime time.Duration) rfc9111.Hints {
	// A manifest gets no guess: an old one may name a stream that has since been started again.
	hints := rfc9111.Hints{NoHeuristic: e.Manifest, Live: e.Live, Refresh: e.Refresh}
	if e.Media != nil || e.Manifest {
		hints.DefaultLifetime = ruleLifetime
	}
	return hints
}

// askIfChanged makes a request conditional on the entry, which may be nil, and reports whether it could.
func (e *entry) askIfChanged(request http.Header) bool {
	// A live manifest can change twice in a second, and a 304 would then hide the second change.
	if e == nil || e.Live && rfc9111.StrongValidator(e.Header, false) == "" {
		return false
	}
	return rfc9111.AskIfChanged(request, e.Response)
}

func (e *entry) length() int64 {
	if e.Media != nil {
		return e.Media.Object.Length
	}
	return int64(len(e.body))
}

// weight is roughly the memory that the entry takes.
func (e *entry) weight() int {
	const perEntry, perField = 600, 100
	weight := perEntry + cap(e.body)
	for name, values := range e.Header {
		for _, value := range values {
			weight += perField + len(name) + len(value)
		}
	}
	return weight
}

func wallClock() time.Time { return time.Now().Round(0) }
