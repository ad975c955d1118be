package httpcache

import (
	"encoding/json"
	"hash/crc32"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

const (
	maxMemory = 32 << 20
	// maxDecoded counts the text of the meta records that are kept decoded.
	maxDecoded = 512 << 10
	// maxVariants bounds the entries for one URL, which a changing cookie would multiply.
	maxVariants      = 6
	maxInvalidations = 10_000
)

// entryStore keeps entries. This machine's entries for media are notes in the store,
// and outlast a restart. The rest are in memory, so the disk holds no page, no
// cookie and no record of what another device watched.
type entryStore struct {
	store       *cachestore.Store
	memory      *lru.Weighted[string, []*entry]    // by device and full URL
	invalidated *lru.Map[string, time.Time]        // by the digest of a resource
	decoded     *lru.Weighted[string, decodedMeta] // by their text, so that none is ever out of date
	editing     [64]sync.Mutex
}

// meta is what the store knows of a resource, kept there as a note.
type meta struct {
	// Latest is the version that may be shared.
	Latest  *media
	Entries []*entry
}

type decodedMeta struct {
	meta
	size int
}

// requester is who wants which URL.
type requester struct {
	policy.Request
	device, url, resource string
	// key is the digest of the resource.
	key string
	// viewerKey is the digest of the device, the full URL, the credentials and the Origin header.
	viewerKey string
	// notBefore is when the live stream that lists the resource last started.
	notBefore time.Time
}

func newEntryStore(store *cachestore.Store) *entryStore {
	weigh := func(entries []*entry) (weight int) {
		for _, e := range entries {
			weight += e.weight()
		}
		return weight
	}
	return &entryStore{
		store: store, memory: lru.NewWeighted[string](maxMemory, weigh), invalidated: lru.New[string, time.Time](maxInvalidations),
		decoded: lru.NewWeighted[string](maxDecoded, func(n decodedMeta) int { return n.size }),
	}
}

func (a requester) memoryKey() string { return relay.Digest(a.device, a.url) }

// anyCredentials is the viewer key of a page that suits anyone on this machine.
// Another device may be a router with many people behind it, so it gets no such entries.
const anyCredentials = "any"

func (a requester) isViewer(e *entry) bool {
	return e.ViewerKey == a.viewerKey || e.ViewerKey == anyCredentials
}

func (a requester) matches(e *entry) bool {
	return a.isViewer(e) && e.Variant == variantOf(a.Header, rfc9111.Vary(e.Header))
}

// keyed returns a copy of the entry that says which requests it answers.
func (a requester) keyed(e *entry) *entry {
	own := *e
	own.ViewerKey = a.viewerKey
	own.Variant = variantOf(a.Header, rfc9111.Vary(e.Header))
	if a.device == relay.ThisMachine && e.Media == nil && !e.Manifest && a.SuitsAnyone(e.Response) {
		own.ViewerKey = anyCredentials
	}
	return &own
}

func (s *entryStore) meta(resource string) (n meta) {
	stored, _ := s.store.Note(resource)
	text := string(stored)
	if known, ok := s.decoded.Get(text); ok || text == "" {
		return known.meta
	}
	if json.Unmarshal(stored, &n) != nil {
		return meta{}
	}
	s.decoded.Update(text, func(decodedMeta) decodedMeta { return decodedMeta{n, len(text)} })
	return n
}

// lockMeta locks a resource's meta, from reading it to writing it. There are many locks, since a write may wait for an eviction.
func (s *entryStore) lockMeta(resource string) (unlock func()) {
	lock := &s.editing[crc32.ChecksumIEEE([]byte(resource))%uint32(len(s.editing))]
	lock.Lock()
	return lock.Unlock
}

// lookUp returns the newest entry for a request, or why there is none.
func (s *entryStore) lookUp(a requester) (*entry, policy.Reason) {
	entries, _ := s.memory.Get(a.memoryKey())
	if a.device == relay.ThisMachine {
		entries = slices.Concat(entries, s.meta(a.resource).Entries)
	}
	var newest *entry
	why := policy.Unseen
	since, _ := s.invalidated.Get(a.key)
	for _, e := range entries {
		switch {
		case !a.isViewer(e) || !e.Requested.After(since) || e.Requested.Before(a.notBefore):
		case byterange.Labelled(e.Header): // a part that an earlier release took for the whole
		case !a.matches(e):
			why = policy.OtherVariant
		case newest == nil || e.Received.After(newest.Received):
			newest = e
		}
	}
	return newest, why
}

// replace returns entries less those that answer the requester, and with e first if it is not nil.
func (a requester) replace(entries []*entry, e *entry) []*entry {
	entries = slices.DeleteFunc(slices.Clone(entries), a.matches)
	if e != nil {
		entries = slices.Insert(entries, 0, e)
	}
	return entries[:min(len(entries), maxVariants)]
}

// keepInMemory stores an entry. Nil forgets the requester's.
func (s *entryStore) keepInMemory(a requester, e *entry) {
	s.memory.Update(a.memoryKey(), func(entries []*entry) []*entry { return a.replace(entries, e) })
}

// keepMedia stores an entry whose body is the open object, and removes the version that it replaces.
func (s *entryStore) keepMedia(a requester, e *entry, object *cachestore.Object) {
	e = a.keyed(e)
	e.Header = e.Header.Clone()
	e.Header.Del("Set-Cookie")

	defer s.lockMeta(a.resource)()
	n := s.meta(a.resource)
	if e.Media.Shared {
		if old := n.Latest; old != nil && old.Variant == e.Media.Variant && old.id() != object.ID() {
			s.remove(old)
		}
		n.Latest = e.Media
	}
	if a.device == relay.ThisMachine {
		onDisk, trimmed := e.forDisk()
		n.Entries = a.replace(n.Entries, onDisk)
		if !trimmed {
			e = nil
		}
	}
	s.keepInMemory(a, e)
	s.write(a.resource, n, object)
}

func (s *entryStore) write(resource string, n meta, object *cachestore.Object) {
	text, err := json.Marshal(n)
	for ; len(text) > cachestore.MaxNoteSize && len(n.Entries) > 0; text, err = json.Marshal(n) {
		n.Entries = n.Entries[:len(n.Entries)-1]
	}
	if err != nil || object.SetNote(resource, text) != nil {
		_ = s.store.DeleteNote(resource) // with no note, the origin is asked
	}
}

// forget drops the requester's entries.
func (s *entryStore) forget(a requester) {
	s.keepInMemory(a, nil)
	defer s.lockMeta(a.resource)()
	n := s.meta(a.resource)
	if i := slices.IndexFunc(n.Entries, a.matches); i >= 0 {
		object := s.store.Object(n.Entries[i].Media.Video, n.Entries[i].Media.Object)
		defer object.Close()
		n.Entries = a.replace(n.Entries, nil)
		s.write(a.resource, n, object)
	}
}

// invalidate makes every device ask the origin again (RFC 9111 §4.4). Bytes stay, since a new version is a new object.
func (s *entryStore) invalidate(resource string) {
	s.invalidated.Set(relay.Digest(resource), wallClock())
	defer s.lockMeta(resource)()
	n := s.meta(resource)
	if len(n.Entries) > 0 {
		object := s.store.Object(n.Entries[0].Media.Video, n.Entries[0].Media.Object)
		defer object.Close()
		s.write(resource, meta{Latest: n.Latest}, object)
	}
}

func (s *entryStore) remove(m *media) { chunks.Discard(s.store, m.id()) }

// coverage is how much of some spans of a body is at hand.
type coverage int

const (
	removed coverage = iota // the object has been removed
	startMissing
	startHeld
	allHeld
)

func (s *entryStore) coverage(m *media, spans ...byterange.Span) coverage {
	if m == nil {
		return removed
	}
	object, ok := s.store.Find(m.id())
	if !ok {
		return removed
	}
	defer object.Close()
	return coverageOf(object, spans)
}

func coverageOf(object *cachestore.Object, spans []byterange.Span) coverage {
	if object == nil {
		return removed
	}
	for i, span := range spans {
		held := chunks.Held(object, span)
		switch {
		case len(held) == 1 && held[0] == span:
		case i > 0 || len(held) > 0 && held[0].Start == span.Start:
			return startHeld
		default:
			return startMissing
		}
	}
	return allHeld
}
