package peer

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/member/peerrelay"
)

// fedCampus has a gateway that feeds, and members that accept no connections.
type fedCampus struct {
	*testing.T
	enrol   func(coordinator.Role) *coordinator.Identity
	gateway member.Contact
	feed    *Feed
	open    atomic.Bool
}

func newFedCampus(t *testing.T) *fedCampus {
	t.Parallel()
	c := &fedCampus{T: t, enrol: enroller(t)}
	identity := c.enrol(coordinator.RoleGateway)
	relay := peerrelay.NewServer(identity, peerrelay.Limits{Connections: 10})
	c.feed = NewFeed(identity, relay)
	c.open.Store(true)
	_, c.gateway = holding(t, identity, ServerOptions{Open: c.open.Load, Relay: relay, Feed: c.feed})
	var running sync.WaitGroup
	running.Go(func() { relay.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return c
}

func (c *fedCampus) sessions(identity *coordinator.Identity) *peerrelay.Client {
	sessions := peerrelay.NewClient(func(ctx context.Context, to member.Contact) (net.Conn, error) {
		return identity.DialMember(ctx, to.ID, to.Address)
	})
	c.Cleanup(sessions.Close)
	return sessions
}

// source answers every request through the relay with handler, which is given the frame of the whole of media.
func (c *fedCampus) source(handler func(to flushingWriter, r *http.Request, frame []byte)) member.Contact {
	identity := c.enrol(coordinator.RoleClient)
	chunk := cachestore.NewChunk(0, media)
	chunk.Receipt = identity.Sign(Statement(spec.ID("shared"), chunk))
	sessions := c.sessions(identity)
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handler(flushingWriter{w}, r, slices.Concat(chunkHead(chunk), media))
	})}
	go server.Serve(identity.Listen(sessions.Listener()))
	c.Cleanup(func() { server.Close() })
	must(sessions.Attach(c.Context(), c.gateway))
	return c.fedContact(identity.ID())
}

// fedContact has an address at which another member answers.
func (c *fedCampus) fedContact(id string) member.Contact {
	return member.Contact{
		ID: id, Address: c.gateway.Address, Relay: c.gateway.Address, RelayID: c.gateway.ID, Feeds: true, Reach: member.ReachRelayed,
	}
}

func (c *fedCampus) viewer() *Client {
	identity := c.enrol(coordinator.RoleClient)
	client := NewClient(identity, everyone{}, quiet)
	client.UseRelays(identity, c.sessions(identity).Open)
	c.Cleanup(client.Close)
	return client
}

func fetchWhole(ctx context.Context, client *Client, t Transfer) error {
	var got []byte
	t.Object, t.Span, t.Timeout = cmp.Or(t.Object, spec.ID("shared")), whole, 10*time.Second
	t.OnChunk = func(_ cachestore.Chunk, data []byte) error {
		got = append(got, data...)
		return nil
	}
	err := client.Fetch(ctx, t)
	if err == nil && !bytes.Equal(got, media) {
		return errors.New("the bytes differ")
	}
	return err
}

func TestFollowersShareOneRequestAndHearItsProgress(t *testing.T) {
	c := newFedCampus(t)
	claim := member.Hash("claim")
	var requests atomic.Int64
	release := make(chan struct{})
	source := c.source(func(to flushingWriter, r *http.Request, frame []byte) {
		requests.Add(1)
		if r.URL.Query().Get("claim") != keyText(claim) {
			t.Errorf("the source was asked for %s", r.URL)
		}
		to.Write(progressFrame(7))
		<-release
		to.Write(frame)
	})
	follow := func(ctx context.Context) <-chan error {
		viewer, heard, ended := c.viewer(), make(chan struct{}), make(chan error, 1)
		hear := sync.OnceFunc(func() { close(heard) })
		go func() {
			ended <- fetchWhole(ctx, viewer, Transfer{From: source, Claim: &claim, OnProgress: func(int64) { hear() }})
		}()
		<-heard
		return ended
	}
	impatient, leave := context.WithCancel(t.Context())
	first, second, third := follow(impatient), follow(t.Context()), follow(t.Context())
	leave()
	<-first
	close(release)
	late := fetchWhole(t.Context(), c.viewer(), Transfer{From: source})
	if err := errors.Join(<-second, <-third, late); err != nil || requests.Load() != 1 {
		t.Errorf("the source had %d requests: %v", requests.Load(), err)
	}
}

func TestFeedPassesOnPartOfAChunkAndStopsWithItsLastFollower(t *testing.T) {
	c := newFedCampus(t)
	stopped := make(chan struct{})
	source := c.source(func(to flushingWriter, r *http.Request, frame []byte) {
		defer close(stopped)
		if !r.URL.Query().Has("novel") {
			t.Errorf("a parameter was lost from %s", r.URL)
		}
		to.Write(frame[:2000])
		<-r.Context().Done()
	})
	frames := must(c.viewer().openChunks(t.Context(), Transfer{From: source, Object: spec.ID("shared"), Span: whole}, "&novel"))
	must(io.ReadFull(frames, make([]byte, 2000)))
	frames.Close()
	<-stopped
}

func TestFedLieIsHeldAgainstItsSourceAndReachesNobodyElse(t *testing.T) {
	c := newFedCampus(t)
	honest := c.source(func(to flushingWriter, _ *http.Request, frame []byte) { to.Write(frame) })
	viewer := c.viewer()
	for name, at := range map[string]int{"place": 1, "start": 8, "length": 9, "receipt": chunkHeadSize + 5, "data": len(media)} {
		liar := c.source(func(to flushingWriter, _ *http.Request, frame []byte) {
			frame[at] ^= 0x80
			to.Write(frame)
		})
		if err := fetchWhole(t.Context(), viewer, Transfer{From: liar}); !errors.Is(err, errBadChunk) || !viewer.Shunned(liar.ID) {
			t.Errorf("a false %s gave %v", name, err)
		}
	}
	if err := fetchWhole(t.Context(), viewer, Transfer{From: honest}); err != nil || viewer.Skipped(c.gateway.ID) {
		t.Errorf("afterwards, an honest source gave %v", err)
	}
}

func TestSecondHolderOfTheSameChunksUploadsNothing(t *testing.T) {
	c := newFedCampus(t)
	viewer := c.viewer()
	// With no receipt, the holder is the witness.
	holder := func(receipt []byte) (*Server, member.Contact) {
		identity := c.enrol(coordinator.RoleClient)
		sessions := c.sessions(identity)
		server, contact := holding(t, identity, ServerOptions{Open: c.open.Load, Relayed: sessions.Listener()}, func(o *ServerOptions) {
			object := o.Store.Object(cachestore.Video{ID: "received"}, spec)
			defer object.Close()
			chunk := cachestore.NewChunk(0, media)
			chunk.Receipt = receipt
			must(0, errors.Join(object.Put(chunk, media), o.Store.SetShared("received", true)))
		})
		must(sessions.Attach(t.Context(), c.gateway))
		return server, c.fedContact(contact.ID)
	}
	chunk := cachestore.NewChunk(0, media)
	chunk.Receipt = c.enrol(coordinator.RoleClient).Sign(Statement(spec.ID("received"), chunk))
	liar := c.source(func(to flushingWriter, _ *http.Request, _ []byte) {
		to.Write(slices.Concat(chunkHead(chunk), make([]byte, len(media))))
	})
	if err := fetchWhole(t.Context(), viewer, Transfer{From: liar, Object: spec.ID("received")}); !errors.Is(err, errBadChunk) {
		t.Fatal("the liar gave", err)
	}
	for _, step := range []struct {
		name     string
		receipt  []byte
		uploaded int
	}{{"the first", chunk.Receipt, len(media)}, {"the second", chunk.Receipt, 0}, {"another witness", nil, len(media)}} {
		server, contact := holder(step.receipt)
		err := fetchWhole(t.Context(), viewer, Transfer{From: contact, Object: spec.ID("received")})
		if err != nil || server.Uploaded() != int64(step.uploaded) {
			t.Errorf("%s uploaded %d bytes: %v", step.name, server.Uploaded(), err)
		}
	}
}

func TestSourcesRefusalsComeThroughAndACutNeverLooksWhole(t *testing.T) {
	c := newFedCampus(t)
	viewer := c.viewer()
	for status, want := range map[int]error{http.StatusTooManyRequests: ErrBusy, http.StatusConflict: ErrTryOthers} {
		source := c.source(func(to flushingWriter, _ *http.Request, _ []byte) { to.WriteHeader(status) })
		if err := fetchWhole(t.Context(), viewer, Transfer{From: source}); !errors.Is(err, want) {
			t.Errorf("%d gave %v", status, err)
		}
	}
	cut := c.source(func(to flushingWriter, _ *http.Request, frame []byte) { to.Write(frame[:2000]) })
	if err := fetchWhole(t.Context(), viewer, Transfer{From: cut}); !errors.Is(err, io.ErrUnexpectedEOF) || viewer.Shunned(cut.ID) {
		t.Errorf("a cut chunk gave %v", err)
	}
}

func TestChunksGoFromEndToEndWhenTheFeedIsUnwantedOrShut(t *testing.T) {
	c := newFedCampus(t)
	viewer := c.viewer()
	source := c.source(func(to flushingWriter, _ *http.Request, frame []byte) { to.Write(frame) })
	unfed := source
	unfed.Feeds = false
	unwanted := fetchWhole(t.Context(), viewer, Transfer{From: unfed})
	c.open.Store(false)
	if err := errors.Join(unwanted, fetchWhole(t.Context(), viewer, Transfer{From: source})); err != nil || c.feed.Taken() > 0 {
		t.Errorf("the gateway saw %d bytes: %v", c.feed.Taken(), err)
	}
}

func TestFeedKeepsChunksBrieflyAndWithinItsMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		feed := NewFeed(nil, nil)
		go feed.Run(t.Context())
		source, frame := &pull{}, make([]byte, cachestore.ChunkSize)
		feed.mu.Lock()
		feed.objects[source.key] = &fedObject{}
		for range 2 * feedMemory / len(frame) {
			feed.keep(&fedChunk{pull: source, arrived: time.Now(), frame: frame})
		}
		if kept := len(feed.objects[source.key].chunks) * len(frame); kept != feedMemory {
			t.Errorf("it keeps %d bytes", kept)
		}
		feed.mu.Unlock()
		time.Sleep(feedLife + 2*time.Second)
		feed.mu.Lock()
		defer feed.mu.Unlock()
		if len(feed.objects)+len(feed.kept)+feed.size > 0 {
			t.Error("old chunks are kept")
		}
	})
}
