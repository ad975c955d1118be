package unshared

import (
	"cmp"
	"hash/maphash"
	"io"
	"slices"
	"sync"

	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
)

const (
	maxRequests = 20_000
	maxRows     = 256
)

// Request is what became of the last request that a viewer sent for some media.
type Request struct {
	Host string
	// Cookies and Fields are the names of its credentials.
	Cookies, Fields []string
	Decision        policy.Reason
	Cause           Cause
	// Checking says that the origin has yet to show whether the media is public.
	Checking bool
	// uncounted bytes came from the origin meanwhile.
	uncounted int64
}

// Host is the media of one host that was not shared for one reason.
type Host struct {
	Host   string `json:"host"`
	Bytes  int64  `json:"bytes"`
	Reason string `json:"reason"`
	Why    string `json:"why"`
	Fix    string `json:"fix"`
}

// Log is safe for concurrent use. It is kept in memory, and knows resources only by their hashes.
type Log struct {
	seed    maphash.Seed
	queries *lru.Map[uint64, parameters]

	mu       sync.Mutex
	requests *lru.Map[string, *Request]
	rows     *lru.Map[rowKey, row]
}

type rowKey struct {
	host   string
	reason policy.Reason
}

type row struct {
	bytes int64
	cause Cause
}

// NewLog returns an empty Log.
func NewLog() *Log {
	return &Log{
		seed: maphash.MakeSeed(), queries: lru.New[uint64, parameters](maxRequests),
		requests: lru.New[string, *Request](maxRequests), rows: lru.New[rowKey, row](maxRows),
	}
}

// Record replaces what is known under some keys. The first is the one that Count is given.
func (l *Log) Record(request Request, keys ...string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if earlier, ok := l.requests.Get(keys[0]); ok {
		l.count(&request, earlier.uncounted)
	}
	for _, key := range keys {
		l.requests.Set(key, &request)
	}
}

// Count adds bytes that came from the origin. They are listed only if their media was not shared.
func (l *Log) Count(key string, n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if request, ok := l.requests.Get(key); ok {
		l.count(request, int64(n))
	}
}

func (l *Log) count(request *Request, n int64) {
	if request.Checking {
		request.uncounted += n
	} else if request.Cause.Reason != "" && n > 0 {
		l.rows.Update(rowKey{request.Host, request.Cause.Reason}, func(r row) row { return row{r.bytes + n, request.Cause} })
	}
}

// Last returns what is known under the first of some keys that has anything.
func (l *Log) Last(keys ...string) (_ Request, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, key := range keys {
		if request, ok := l.requests.Get(key); ok {
			return *request, true
		}
	}
	return Request{}, false
}

// Hosts returns the rows with the most bytes, largest first.
func (l *Log) Hosts(limit int) (hosts []Host) {
	for key, r := range l.rows.Snapshot() {
		hosts = append(hosts, Host{Host: key.host, Bytes: r.bytes, Reason: string(key.reason), Why: r.cause.Why(), Fix: r.cause.Fix()})
	}
	slices.SortFunc(hosts, func(a, b Host) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Host+a.Reason, b.Host+b.Reason))
	})
	return hosts[:min(len(hosts), limit)]
}

// Counting returns a body whose bytes are given to Count as they are read.
func (l *Log) Counting(key string, body io.ReadCloser) io.ReadCloser {
	return countedBody{body, l, key}
}

type countedBody struct {
	io.ReadCloser
	log *Log
	key string
}

func (b countedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.log.Count(b.key, n)
	return n, err
}
