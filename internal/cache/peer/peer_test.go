package peer

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

var quiet = slog.New(slog.DiscardHandler)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// everyone trusts every witness of the campus.
type everyone struct{}

func (everyone) Trusts(certs.Member) bool { return true }
func (everyone) Lied(string) bool         { return false }

// serving runs a server on loopback until the test ends.
func serving(t testing.TB, prepare func(address string) func(context.Context, net.Listener) error) string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	run := prepare(listener.Addr().String())
	var running sync.WaitGroup
	running.Go(func() { run(t.Context(), listener) })
	t.Cleanup(running.Wait)
	return listener.Addr().String()
}

// enroller starts a master, and returns a function that enrols a member of its campus.
func enroller(t testing.TB) func(coordinator.Role) *coordinator.Identity {
	var master *coordinator.Master
	dir := t.TempDir()
	serving(t, func(address string) func(context.Context, net.Listener) error {
		master = must(coordinator.NewMaster(coordinator.MasterOptions{Dir: dir, Address: address, Log: quiet}))
		return master.Run
	})
	return func(role coordinator.Role) *coordinator.Identity {
		identity := must(coordinator.OpenIdentity(t.TempDir(), must(master.Invite(t.Context(), coordinator.InviteTerms{Role: role})), role))
		ctx, stop := context.WithTimeout(t.Context(), time.Minute)
		go func() {
			for !identity.Enrolled() && ctx.Err() == nil {
				time.Sleep(time.Millisecond)
			}
			stop()
		}()
		coordinator.NewMember(identity, coordinator.MemberOptions{Log: quiet}).Run(ctx)
		return identity
	}
}

var (
	media = bytes.Repeat([]byte("media "), 10_000)
	spec  = cachestore.ObjectSpec{Name: "file", Length: int64(len(media))}
	whole = byterange.Span{End: spec.Length}
)

// holding serves one shared video and one that is not.
func holding(t testing.TB, identity *coordinator.Identity, options ServerOptions, changes ...func(*ServerOptions)) (*Server, member.Contact) {
	store := must(cachestore.Open(t.TempDir(), cachestore.Options{MaxSize: 1 << 30, MinFree: 1, Log: quiet}))
	t.Cleanup(func() { store.Close() })
	for _, id := range []string{"shared", "private"} {
		object := store.Object(cachestore.Video{ID: id}, spec)
		must(0, errors.Join(object.Put(cachestore.NewChunk(0, media), media), store.SetShared(id, id == "shared")))
		object.Close()
	}
	options.Store, options.Identity, options.Witnesses, options.Promises, options.Log = store, identity, everyone{}, &Promises{}, quiet
	for _, change := range changes {
		change(&options)
	}
	server := NewServer(options)
	return server, member.Contact{ID: identity.ID(), Address: serving(t, func(string) func(context.Context, net.Listener) error { return server.Run })}
}

func fetch(t testing.TB, as *coordinator.Identity, from member.Contact, video string) (client *Client, got []byte, err error) {
	client = NewClient(as, everyone{}, quiet)
	defer client.Close()
	err = client.Fetch(t.Context(), Transfer{From: from, Object: spec.ID(video), Span: whole, Insist: true, Timeout: 10 * time.Second,
		OnChunk: func(_ cachestore.Chunk, data []byte) error {
			got = append(got, data...)
			return nil
		}})
	return client, got, err
}

func TestOnlyMembersGetOnlyWhatIsSharedWhileOnCampus(t *testing.T) {
	enrol := enroller(t)
	var away atomic.Bool
	_, holder := holding(t, enrol(coordinator.RoleClient), ServerOptions{MaxUploads: 8, Open: func() bool { return !away.Load() }})
	viewer := enrol(coordinator.RoleClient)
	if _, got, err := fetch(t, viewer, holder, "shared"); err != nil || !bytes.Equal(got, media) {
		t.Fatalf("got %d bytes, %v", len(got), err)
	}
	client, got, _ := fetch(t, viewer, holder, "private")
	if offer, _ := client.GetOffer(t.Context(), holder, spec.ID("private"), whole); len(got)+len(offer.Spans) > 0 {
		t.Error("a video that is not shared was shown")
	}
	for name, as := range map[string]*coordinator.Identity{"a surrogate": enrol(coordinator.RoleSurrogate), "another campus": enroller(t)(coordinator.RoleClient)} {
		if _, got, err := fetch(t, as, holder, "shared"); err == nil || len(got) > 0 {
			t.Errorf("%s was served", name)
		}
	}
	if _, _, err := fetch(t, viewer, member.Contact{ID: viewer.ID(), Address: holder.Address}, "shared"); err == nil {
		t.Error("whoever had the address was taken for the holder")
	}
	away.Store(true)
	if _, got, _ := fetch(t, viewer, holder, "shared"); len(got) > 0 {
		t.Error("a member that is off campus served")
	}
}

func TestUploadsKeepTheirRateAndNumber(t *testing.T) {
	const rate = 100_000
	enrol := enroller(t)
	server, holder := holding(t, enrol(coordinator.RoleClient), ServerOptions{MaxUploads: 8, MaxRate: rate, Open: func() bool { return true }})
	viewer, started := enrol(coordinator.RoleClient), time.Now()
	_, got, err := fetch(t, viewer, holder, "shared")
	if least := time.Duration(len(media)-pacedWrite) * time.Second / rate; err != nil || len(got) != len(media) || time.Since(started) < least {
		t.Errorf("%d bytes came in under %s: %v", len(got), least, err)
	}
	server.limit.Load().take(&slot{member: "another"}) // at this rate there is room for one
	if client, _, err := fetch(t, viewer, holder, "shared"); !errors.Is(err, ErrBusy) || client.Skipped(holder.ID) {
		t.Errorf("one upload too many gave %v", err)
	}
}

func TestTamperingRelayIsCaughtBeforeAByteIsUsed(t *testing.T) {
	enrol := enroller(t)
	witness, relay, viewer := enrol(coordinator.RoleClient), enrol(coordinator.RoleClient), enrol(coordinator.RoleClient)
	stranger, other := enroller(t)(coordinator.RoleClient), bytes.ToUpper(media)
	signed := func(by *coordinator.Identity, video string, offset int64, data []byte) cachestore.Chunk {
		chunk := cachestore.NewChunk(offset, data)
		chunk.Receipt = by.Sign(Statement(spec.ID(video), chunk))
		return chunk
	}
	good := signed(witness, "shared", 0, media)
	rehashed, moved := good, signed(witness, "shared", cachestore.ChunkSize, other)
	rehashed.Digest, moved.Span = sha256.Sum256(other), cachestore.Span(whole)
	for name, frame := range map[string][]byte{
		"honest":           append(chunkHead(good), media...),
		"other bytes":      append(chunkHead(good), other...),
		"other digest":     append(chunkHead(rehashed), other...),
		"other place":      append(chunkHead(moved), other...),
		"other video":      append(chunkHead(signed(witness, "private", 0, other)), other...),
		"other campus":     append(chunkHead(signed(stranger, "shared", 0, other)), other...),
		"no receipt":       append(chunkHead(cachestore.NewChunk(0, other)), other...),
		"not as asked for": append(chunkHead(signed(witness, "shared", 1, media[1:])), media[1:]...),
	} {
		listener := must(net.Listen("tcp", "127.0.0.1:0"))
		server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.Write(frame) })}
		go server.Serve(relay.Listen(listener))
		client, got, err := fetch(t, viewer, member.Contact{ID: relay.ID(), Address: listener.Addr().String()}, "shared")
		server.Close()
		if outcome := fmt.Sprint(len(got) > 0, err == nil, !client.Shunned(relay.ID())); outcome != fmt.Sprint(name == "honest", name == "honest", name == "honest") {
			t.Errorf("%s: %d bytes were taken, with the error %v", name, len(got), err)
		}
	}
}

func FuzzChunkFrame(f *testing.F) {
	f.Add(append(chunkHead(cachestore.NewChunk(5, []byte("data")))[1:], "data"...))
	buf := make([]byte, cachestore.ChunkSize)
	f.Fuzz(func(t *testing.T, frame []byte) {
		if chunk, data, err := readChunk(bytes.NewReader(frame), buf); err == nil && !bytes.HasPrefix(frame, append(chunkHead(chunk)[1:], data...)) {
			t.Error("the chunk does not write back as it was read")
		}
	})
}
