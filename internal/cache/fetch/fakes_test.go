package fetch

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/audit"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
)

const (
	chunkSize   = cachestore.ChunkSize
	peerTimeout = 200 * time.Millisecond
)

// film is two slices and a bit.
var film = func() []byte {
	data := make([]byte, 2*sliceSize+1000)
	rand.NewChaCha8([32]byte{}).Read(data)
	return data
}()

var (
	wholeFilm  = Span{End: int64(len(film))}
	firstSlice = Span{End: sliceSize}
)

// fakeMember is another member, as the directory and the peer client show it.
type fakeMember struct {
	id    string
	holds Span
	// forged is sent in place of the film.
	forged []byte
	// silent never answers, diesAfter cuts each transfer at that offset, and declines serves only those who insist.
	silent    bool
	diesAfter int64
	declines  bool
	// claimed makes it the claimant, and no holder.
	claimed bool
	// listed says that the directory knows its parts, and limit is the upload limit that it states.
	listed bool
	reach  string
	limit  int64
	link   link
	// upstream is the rate at which a claimant is getting the bytes, from when it is asked. Zero means that it has them.
	upstream float64
}

// bench is a Fetcher between a made-up campus and origin. It logs what each is asked.
type bench struct {
	*Fetcher
	t       *testing.T
	members []*fakeMember
	// directoryHangs keeps every look-up and claim waiting.
	directoryHangs bool
	// directoryDelay is how long a look-up takes.
	directoryDelay time.Duration

	mu  sync.Mutex
	log []string
}

func openStore(t *testing.T, size int64) *cachestore.Store {
	store, err := cachestore.Open(t.TempDir(), cachestore.Options{MaxSize: size, MinFree: 1, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { store.Close() })
	return store
}

func newBench(t *testing.T, store *cachestore.Store, members []*fakeMember) *bench {
	b := &bench{t: t, members: members}
	auditor := audit.NewAuditor(audit.NewWitnesses(b, false), b, false)
	onStored := func(string, cachestore.ObjectID, int64) { b.note("stored") }
	b.Fetcher = New(store, &Campus{Directory: fakeDirectory{b}, Peers: b, Promises: &peer.Promises{}, Auditor: auditor, Patience: peerTimeout, OnStored: onStored})
	t.Cleanup(auditor.Close)
	t.Cleanup(b.Close)
	return b
}

// onDisk is for stories with no timer in them.
func onDisk(t *testing.T, members ...*fakeMember) *bench {
	return newBench(t, openStore(t, 1<<30), members)
}

// inVirtualTime has a store with no room, because Badger cannot be written from there. Fills keep their bytes in memory.
func inVirtualTime(t *testing.T, members []*fakeMember, story func(b *bench)) {
	store := openStore(t, 0)
	synctest.Test(t, func(t *testing.T) { story(newBench(t, store, members)) })
}

func (b *bench) note(format string, args ...any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.log = append(b.log, fmt.Sprintf(format, args...))
}

// asked returns the lines of the log that start with any of the words.
func (b *bench) asked(words ...string) string {
	b.mu.Lock()
	defer b.mu.Unlock()
	lines := slices.DeleteFunc(slices.Clone(b.log), func(line string) bool { return !slices.Contains(words, strings.Fields(line)[0]) })
	return strings.Join(lines, ", ")
}

func (b *bench) member(id string) *fakeMember {
	return b.members[slices.IndexFunc(b.members, func(m *fakeMember) bool { return m.id == id })]
}

type fakeDirectory struct{ *bench }

func (fakeDirectory) Online() bool                               { return true }
func (fakeDirectory) Self() coordinator.Holder                   { return coordinator.Holder{ID: "self"} }
func (fakeDirectory) KeeperOf(string) (coordinator.Holder, bool) { return coordinator.Holder{}, false }

func (d fakeDirectory) Lookup(ctx context.Context, _ string, avoid []string) (found coordinator.Found, _ error) {
	d.note("lookup")
	if d.directoryHangs {
		<-ctx.Done()
		return found, ctx.Err()
	}
	for _, m := range d.members {
		if !m.claimed && !slices.Contains(avoid, m.id) {
			found.Holders = append(found.Holders, coordinator.Holder{ID: m.id, Reach: m.reach})
		}
	}
	return found, nil
}

func (d fakeDirectory) Find(ctx context.Context, q coordinator.Query) (located coordinator.Located, err error) {
	time.Sleep(d.directoryDelay)
	located.Found, err = d.Lookup(ctx, q.VideoID, q.Avoid)
	located.VideoHeld, located.Through = len(located.Holders) > 0, map[string]int64{}
	located.Holders = slices.DeleteFunc(located.Holders, func(h coordinator.Holder) bool {
		m := d.member(h.ID)
		if m.listed && m.holds.Has(q.Part.Position*chunkSize) {
			located.Through[m.id] = (m.holds.End - 1) / chunkSize
			return false
		}
		return m.listed
	})
	return located, err
}

func (d fakeDirectory) Claim(ctx context.Context, claim coordinator.Claim) (*coordinator.Leader, error) {
	d.note("claim")
	if d.directoryHangs {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	for _, m := range d.members {
		if m.claimed && !slices.Contains(claim.Avoid, m.id) {
			return &coordinator.Leader{Holder: coordinator.Holder{ID: m.id}}, nil
		}
	}
	return nil, nil
}

func (b *bench) Skipped(string) bool { return false }
func (b *bench) Shunned(string) bool { return false }

func (b *bench) Ask(ctx context.Context, q peer.Question) (peer.Offer, error) {
	m := b.member(q.To.ID)
	if m.silent {
		wait.For(ctx, q.Patience+2*time.Second)
		return peer.Offer{}, peer.ErrTooSlow
	}
	if !m.link.roundTrip(ctx) {
		return peer.Offer{}, ctx.Err()
	}
	if q.Object == (cachestore.ObjectID{}) {
		b.note("greet %s", m.id)
		return peer.Offer{Rate: m.limit}, nil
	}
	b.note("ask %s", m.id)
	return peer.Offer{Spans: []Span{m.holds.Within(q.Span)}, Rate: m.limit}, nil
}

func (b *bench) AskLatest(_ context.Context, from member.Contact, q peer.LatestQuestion) (peer.Latest, error) {
	span := q.Span
	return peer.Latest{Spans: []Span{b.member(from.ID).holds.Within(span)}, Length: wholeFilm.End}, nil
}

func (b *bench) Fetch(ctx context.Context, t peer.Transfer) error {
	m := b.member(t.From.ID)
	b.note("peer %s from %d", m.id, t.Span.Start/chunkSize)
	switch {
	case m.silent:
		wait.For(ctx, t.Timeout+3*time.Second)
		return peer.ErrTooSlow
	case !m.link.roundTrip(ctx):
		return ctx.Err()
	case m.declines && !t.Insist:
		return peer.ErrTryOthers
	case !m.holds.Has(t.Span.Start):
		return nil
	}
	content, span, asked := film, m.holds.Within(t.Span), time.Now()
	if m.forged != nil {
		content = m.forged
	}
	for chunk, data := range b.cut(span, content) {
		if m.diesAfter > 0 && chunk.Start >= m.diesAfter {
			return io.ErrUnexpectedEOF
		}
		if !m.awaitUpstream(ctx, t, asked, chunk.End) {
			return ctx.Err()
		}
		for record := range slices.Chunk(data, recordSize) {
			if !m.link.carry(ctx, len(record)) {
				return ctx.Err()
			}
			t.OnRead(len(record))
		}
		chunk.Receipt = []byte(m.id)
		if err := t.OnChunk(chunk, data); err != nil {
			return err
		}
	}
	return nil
}

// awaitUpstream reports progress until the member has the bytes up to end.
func (m *fakeMember) awaitUpstream(ctx context.Context, t peer.Transfer, asked time.Time, end int64) bool {
	for m.upstream > 0 {
		position := t.Span.Start + int64(m.upstream*time.Since(asked).Seconds())
		if position >= end {
			break
		}
		t.OnProgress(position)
		if !wait.For(ctx, 50*time.Millisecond) {
			return false
		}
	}
	return true
}

// cut is chunks.Cut with no digests, which nothing here checks until a store has the bytes.
func (b *bench) cut(span Span, content []byte) iter.Seq2[cachestore.Chunk, []byte] {
	if b.store.Usage().MaxSize > 0 {
		return chunks.Cut(span.Start, span.In(0, content))
	}
	return func(yield func(cachestore.Chunk, []byte) bool) {
		for span.Len() > 0 {
			cell := span.FirstCell(chunkSize)
			if span.Start = cell.End; !yield(cachestore.Chunk{Span: cachestore.Span(cell)}, cell.In(0, content)) {
				return
			}
		}
	}
}

// A receipt is its witness's id. Those that start with "client" are audited.
func (b *bench) Signer(receipt []byte) (certs.Member, error) {
	if bytes.HasPrefix(receipt, []byte("client")) {
		return certs.Member{ID: string(receipt), Role: member.RoleClient}, nil
	}
	return certs.Member{ID: string(receipt), Role: member.RoleGateway}, nil
}

func (b *bench) ID() string                        { return "self" }
func (b *bench) Revoked(string) bool               { return false }
func (b *bench) Accuse(e audit.Evidence, _ string) { b.note("accuse %s", e.Receipt) }
func (b *bench) Judge(audit.Evidence, bool)        {}

type originFunc = func(context.Context, Span) (Stream, error)

var errOriginDown = errors.New("the origin is down")

func serveFilm(_ context.Context, span Span) (Stream, error) {
	return Stream{Span: span, Body: io.NopCloser(bytes.NewReader(span.In(0, film)))}, nil
}

// slowOrigin sends one chunk after each pause, until its body is closed.
func slowOrigin(pause time.Duration) originFunc {
	return func(_ context.Context, span Span) (Stream, error) {
		body := &slowBody{rest: span.In(0, film), pause: pause}
		body.ctx, body.stop = context.WithCancel(context.Background())
		return Stream{Span: span, Body: body}, nil
	}
}

type slowBody struct {
	rest  []byte
	pause time.Duration
	ctx   context.Context
	stop  context.CancelFunc
}

func (s *slowBody) Read(p []byte) (int, error) {
	if !wait.For(s.ctx, s.pause) {
		return 0, io.ErrClosedPipe
	}
	n := copy(p, s.rest)
	s.rest = s.rest[n:]
	return n, nil
}

func (s *slowBody) Close() error {
	s.stop()
	return nil
}

// item is the film, from an origin whose requests are logged in chunks.
func (b *bench) item(origin originFunc) Item {
	return Item{
		Video: cachestore.Video{ID: "video"}, Object: cachestore.ObjectSpec{Name: "film", Length: wholeFilm.End}, Resource: "film", Host: "origin",
		Shared: func() bool { return true },
		Origin: func(ctx context.Context, span Span) (Stream, error) {
			b.note("origin %d-%d", span.Start/chunkSize, (span.End+chunkSize-1)/chunkSize)
			return origin(ctx, span)
		},
	}
}

func (b *bench) open(origin originFunc) *Reader {
	r := b.Open(b.item(origin))
	b.t.Cleanup(r.Close)
	return r
}

// watch reads a span, checks its bytes, and returns how many came from each source.
func (b *bench) watch(r *Reader, span Span) (served [Sources]int64) {
	b.t.Helper()
	for span.Len() > 0 {
		data, source, err := r.Read(b.t.Context(), span)
		if err != nil || !bytes.HasPrefix(film[span.Start:], data) {
			b.t.Errorf("at %d: wrong bytes, or %v", span.Start, err)
			break
		}
		served[source] += int64(len(data))
		span.Start += int64(len(data))
	}
	return served
}

func (b *bench) timed(do func()) time.Duration {
	started := time.Now()
	do()
	return time.Since(started)
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

type served = [Sources]int64
