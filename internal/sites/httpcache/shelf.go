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
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

const (
	maxMemory = 32 << 20
	// maxDecoded counts the text of the notes that are kept decoded.
	maxDecoded = 512 << 10
	// maxVariants bounds the entries for one URL, which a changing cookie would multiply.
	maxVariants      = 6
	maxInvalidations = 10_000
)

// shelf keeps entries. This machine's entries for media are notes in the store,
// and outlast a restart. The rest are in memory, so the disk holds no page, no
// cookie and no record of what another device watched.
type shelf struct {
	store       *cachestore.Store
	memory      *lru.Weighted[string, []*entry]    // by device and full URL
	invalidated *lru.Map[string, time.Time]        // by the digest of a resource
	decoded     *lru.Weighted[string, decodedNote] // by their text, so that none is ever out of date
	editing     [64]sync.Mutex
}

// note is what the store knows of a resource.
type note struct {
	// Latest is the version that may be shared.
	Latest  *media
	Entries []*entry
}

type decodedNote struct {
	note
	size int
}

// asker is who wants which URL.
type asker struct {
	question
	device, url, resource string
	// key is the digest of the resource.
	key string
	// audience is the digest of the device, the full URL, the credentials and the Origin header.
	audience string
	// notBefore is when the live stream that lists the resource last started.
	notBefore time.Time
}

func newShelf(store *cachestore.Store) *shelf {
	weigh := func(entries []*entry) (weight int) {
		for _, e := range entries {
			weight += e.weight()
		}
		return weight
	}
	return &shelf{
		store: store, memory: lru.NewWeighted[string](maxMemory, weigh), invalidated: lru.New[string, time.Time](maxInvalidations),
		decoded: lru.NewWeighted[string](maxDecoded, func(n decodedNote) int { return n.size }),
	}
}

func (a asker) slot() string { return digest(a.device, a.url) }

// anyCredentials is the audience of a page that suits anyone on this machine.
// Another device may be a router with many people behind it, so it gets no such entries.
const anyCredentials = "any"

func (a asker) isAudience(e *entry) bool {
	return e.Audience == a.audience || e.Audience == anyCredentials
}

func (a asker) matches(e *entry) bool {
	return a.isAudience(e) && e.Variant == variantOf(a.header, rfc9111.Vary(e.Header))
}

// addressed returns a copy of the entry that says which requests it answers.
func (a asker) addressed(e *entry) *entry {
	own := *e
	own.Audience = a.audience
	own.Variant = variantOf(a.header, rfc9111.Vary(e.Header))
	if a.device == relay.ThisMachine && a.suitsAnyone(e) {
		own.Audience = anyCredentials
	}
	return &own
}

func (s *shelf) note(resource string) (n note) {
	stored, _ := s.store.Note(resource)
	text := string(stored)
	if known, ok := s.decoded.Get(text); ok || text == "" {
		return known.note
	}
	if json.Unmarshal(stored, &n) != nil {
		return note{}
	}
	s.decoded.Update(text, func(decodedNote) decodedNote { return decodedNote{n, len(text)} })
	return n
}

// edit locks a resource's note, from reading it to writing it. There are many locks, since a write may wait for an eviction.
func (s *shelf) edit(resource string) (unlock func()) {
	lock := &s.editing[crc32.ChecksumIEEE([]byte(resource))%uint32(len(s.editing))]
	lock.Lock()
	return lock.Unlock
}

// recall returns the newest entry for a request, or why there is none.
func (s *shelf) recall(a asker) (*entry, Reason) {
	entries, _ := s.memory.Get(a.slot())
	if a.device == relay.ThisMachine {
		entries = slices.Concat(entries, s.note(a.resource).Entries)
	}
	var newest *entry
	why := Unseen
	since, _ := s.invalidated.Get(a.key)
	for _, e := range entries {
		switch {
		case !a.isAudience(e) || !e.Requested.After(since) || e.Requested.Before(a.notBefore):
		case byterange.Labelled(e.Header): // a part that an earlier release took for the whole
		case !a.matches(e):
			why = OtherVariant
		case newest == nil || e.Received.After(newest.Received):
			newest = e
		}
	}
	return newest, why
}

// replace returns entries less those that answer the asker, and with e first if it is not nil.
func (a asker) replace(entries []*entry, e *entry) []*entry {
	entries = slices.DeleteFunc(slices.Clone(entries), a.matches)
	if e != nil {
		entries = slices.Insert(entries, 0, e)
	}
	return entries[:min(len(entries), maxVariants)]
}

// keepInMemory stores an entry. Nil forgets the asker's.
func (s *shelf) keepInMemory(a asker, e *entry) {
	s.memory.Update(a.slot(), func(entries []*entry) []*entry { return a.replace(entries, e) })
}

// keepMedia stores an entry whose body is the open object, and removes the version that it replaces.
func (s *shelf) keepMedia(a asker, e *entry, object *cachestore.Object) {
	e = a.addressed(e)
	e.Header = e.Header.Clone()
	e.Header.Del("Set-Cookie")

	defer s.edit(a.resource)()
	n := s.note(a.resource)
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

func (s *shelf) write(resource string, n note, object *cachestore.Object) {
	text, err := json.Marshal(n)
	for ; len(text) > cachestore.MaxNoteSize && len(n.Entries) > 0; text, err = json.Marshal(n) {
		n.Entries = n.Entries[:len(n.Entries)-1]
	}
	if err != nil || object.SetNote(resource, text) != nil {
		_ = s.store.DeleteNote(resource) // with no note, the origin is asked
	}
}

// forget drops the asker's entries.
func (s *shelf) forget(a asker) {
	s.keepInMemory(a, nil)
	defer s.edit(a.resource)()
	n := s.note(a.resource)
	if i := slices.IndexFunc(n.Entries, a.matches); i >= 0 {
		object := s.store.Object(n.Entries[i].Media.Video, n.Entries[i].Media.Object)
		defer object.Close()
		n.Entries = a.replace(n.Entries, nil)
		s.write(a.resource, n, object)
	}
}

// invalidate makes every device ask the origin again (RFC 9111 §4.4). Bytes stay, since a new version is a new object.
func (s *shelf) invalidate(resource string) {
	s.invalidated.Set(digest(resource), wallClock())
	defer s.edit(resource)()
	n := s.note(resource)
	if len(n.Entries) > 0 {
		object := s.store.Object(n.Entries[0].Media.Video, n.Entries[0].Media.Object)
		defer object.Close()
		s.write(resource, note{Latest: n.Latest}, object)
	}
}

func (s *shelf) remove(m *media) { chunks.Discard(s.store, m.id()) }

// holding is how much of some spans of a body is at hand.
type holding int

const (
	gone holding = iota // the object has been removed
	notTheStart
	theStart
	everything
)

func (s *shelf) holds(m *media, spans ...byterange.Span) holding {
	if m == nil {
		return gone
	}
	object, ok := s.store.Find(m.id())
	if !ok {
		return gone
	}
	defer object.Close()
	return holdingOf(object, spans)
}

func holdingOf(object *cachestore.Object, spans []byterange.Span) holding {
	if object == nil {
		return gone
	}
	for i, span := range spans {
		held := chunks.Held(object, span)
		switch {
		case len(held) == 1 && held[0] == span:
		case i > 0 || len(held) > 0 && held[0].Start == span.Start:
			return theStart
		default:
			return notTheStart
		}
	}
	return everything
}
