package entries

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
)

const (
	maxMemory = 32 << 20
	// maxDecoded counts the text of the meta records that are kept decoded.
	maxDecoded = 512 << 10
	// maxVariants bounds the entries for one URL, which a changing cookie would multiply.
	maxVariants      = 6
	maxInvalidations = 10_000
)

// Store keeps entries. This machine's entries for media are notes in the store,
// and outlast a restart. The rest are in memory, so the disk holds no page, no
// cookie and no record of what another device watched.
type Store struct {
	store       *cachestore.Store
	memory      *lru.Weighted[string, []*Entry]    // by device and full URL
	invalidated *lru.Map[string, time.Time]        // by the digest of a resource
	decoded     *lru.Weighted[string, decodedMeta] // by their text, so that none is ever out of date
	editing     [64]sync.Mutex
}

// Meta is what the store knows of a resource, kept there as a note.
type Meta struct {
	// Latest is the version that may be shared.
	Latest  *Media
	Entries []*Entry
}

func (n Meta) IsStored() bool { return n.Latest != nil || len(n.Entries) > 0 }

type decodedMeta struct {
	Meta
	size int
}

func NewStore(store *cachestore.Store) *Store {
	weigh := func(entries []*Entry) (weight int) {
		for _, e := range entries {
			weight += e.weight()
		}
		return weight
	}
	return &Store{
		store: store, memory: lru.NewWeighted[string](maxMemory, weigh), invalidated: lru.New[string, time.Time](maxInvalidations),
		decoded: lru.NewWeighted[string](maxDecoded, func(n decodedMeta) int { return n.size }),
	}
}

func (s *Store) Meta(resource string) (n Meta) {
	stored, _ := s.store.Note(resource)
	text := string(stored)
	if known, ok := s.decoded.Get(text); ok || text == "" {
		return known.Meta
	}
	if json.Unmarshal(stored, &n) != nil {
		return Meta{}
	}
	s.decoded.Update(text, func(decodedMeta) decodedMeta { return decodedMeta{n, len(text)} })
	return n
}

// lockMeta locks a resource's meta, from reading it to writing it. There are many locks, since a write may wait for an eviction.
func (s *Store) lockMeta(resource string) (unlock func()) {
	lock := &s.editing[crc32.ChecksumIEEE([]byte(resource))%uint32(len(s.editing))]
	lock.Lock()
	return lock.Unlock
}

// LookUp returns the newest entry for a request, or why there is none.
func (s *Store) LookUp(a Requester) (*Entry, policy.Reason) {
	entries, _ := s.memory.Get(a.memoryKey())
	if a.Device == relay.ThisMachine {
		entries = slices.Concat(entries, s.Meta(a.Resource).Entries)
	}
	var newest *Entry
	why := policy.Unseen
	since, _ := s.invalidated.Get(a.Key)
	for _, e := range entries {
		switch {
		case !a.isViewer(e) || !e.Requested.After(since) || e.Requested.Before(a.NotBefore):
		case byterange.Labelled(e.Header): // a part that an earlier release took for the whole
		case !a.Matches(e):
			why = policy.OtherVariant
		case newest == nil || e.Received.After(newest.Received):
			newest = e
		}
	}
	return newest, why
}

// KeepInMemory stores an entry. Nil forgets the requester's.
func (s *Store) KeepInMemory(a Requester, e *Entry) {
	s.memory.Update(a.memoryKey(), func(entries []*Entry) []*Entry { return a.replace(entries, e) })
}

// KeepMedia stores an entry whose body is the open object, and removes the version that it replaces.
func (s *Store) KeepMedia(a Requester, e *Entry, object *cachestore.Object) {
	e = a.Keyed(e)
	e.Header = e.Header.Clone()
	e.Header.Del("Set-Cookie")

	defer s.lockMeta(a.Resource)()
	n := s.Meta(a.Resource)
	if e.Media.Shared && object.Access() != cachestore.Private {
		s.supersede(&n, e.Media)
	}
	if a.Device == relay.ThisMachine {
		onDisk, trimmed := e.forDisk()
		n.Entries = a.replace(n.Entries, onDisk)
		if !trimmed {
			e = nil
		}
	}
	s.KeepInMemory(a, e)
	s.write(a.Resource, n, object)
}

// KeepLatest records a shared version, and removes the one that it replaces.
func (s *Store) KeepLatest(resource string, m *Media, object *cachestore.Object) {
	defer s.lockMeta(resource)()
	n := s.Meta(resource)
	s.supersede(&n, m)
	s.write(resource, n, object)
}

func (s *Store) supersede(n *Meta, m *Media) {
	if old := n.Latest; old != nil && old.Variant == m.Variant && old.ID() != m.ID() {
		s.Remove(old)
	}
	n.Latest = m
}

func (s *Store) write(resource string, n Meta, object *cachestore.Object) {
	text, err := json.Marshal(n)
	for ; len(text) > cachestore.MaxNoteSize && len(n.Entries) > 0; text, err = json.Marshal(n) {
		n.Entries = n.Entries[:len(n.Entries)-1]
	}
	if err != nil || object.SetNote(resource, text) != nil {
		_ = s.store.DeleteNote(resource) // with no note, the origin is asked
	}
}

// Forget drops the requester's entries.
func (s *Store) Forget(a Requester) {
	s.KeepInMemory(a, nil)
	defer s.lockMeta(a.Resource)()
	n := s.Meta(a.Resource)
	if i := slices.IndexFunc(n.Entries, a.Matches); i >= 0 {
		object := s.store.Object(n.Entries[i].Media.Video, n.Entries[i].Media.Object)
		defer object.Close()
		n.Entries = a.replace(n.Entries, nil)
		s.write(a.Resource, n, object)
	}
}

// Invalidate makes every device ask the origin again (RFC 9111 §4.4). Bytes stay, since a new version is a new object.
func (s *Store) Invalidate(resource string) {
	s.invalidated.Set(relay.Digest(resource), WallClock())
	defer s.lockMeta(resource)()
	n := s.Meta(resource)
	if len(n.Entries) > 0 {
		object := s.store.Object(n.Entries[0].Media.Video, n.Entries[0].Media.Object)
		defer object.Close()
		s.write(resource, Meta{Latest: n.Latest}, object)
	}
}

func (s *Store) Remove(m *Media) { chunks.Discard(s.store, m.ID()) }
