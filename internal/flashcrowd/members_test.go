package flashcrowd

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
)

// These tests play some members by hand, to see what the real ones refuse.

var quiet = slog.New(slog.DiscardHandler)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type testCampus struct {
	t       *testing.T
	master  *coordinator.Master
	running sync.WaitGroup
}

func listenOnLoopback() net.Listener { return must(net.Listen("tcp", "127.0.0.1:0")) }

func (c *testCampus) await(what string, done func() bool) {
	c.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); wait.For(c.t.Context(), 5*time.Millisecond) {
		if time.Now().After(deadline) {
			c.t.Fatal("gave up waiting for " + what)
		}
	}
}

func newTestCampus(t *testing.T) *testCampus {
	c, listener := &testCampus{t: t}, listenOnLoopback()
	c.master = must(coordinator.NewMaster(coordinator.MasterOptions{Dir: t.TempDir(), Address: listener.Addr().String(), Log: quiet}))
	c.running.Go(func() { c.master.Run(t.Context(), listener) })
	t.Cleanup(c.running.Wait)
	c.await("the master", c.master.Ready)
	return c
}

// actor is an enrolled member that does only what a test makes it do.
type actor struct {
	Campus
	*peers
	coordinator.Holder
}

func (c *testCampus) enrol(role coordinator.Role) actor {
	dir := c.t.TempDir()
	c.t.Cleanup(c.running.Wait) // before the folder goes
	identity := must(coordinator.OpenIdentity(dir, must(c.master.Invite(c.t.Context(), coordinator.InviteTerms{Role: role})), role))
	observer, listener := coordinator.NewObserver(identity, quiet), listenOnLoopback()
	c.t.Cleanup(func() { listener.Close() })
	c.running.Go(func() { observer.Run(c.t.Context()) })
	c.await("an enrolment", identity.Enrolled)
	address := listener.Addr().String()
	return actor{Campus{identity, observer, listener, address}, newPeers(identity), coordinator.Holder{ID: identity.ID(), Address: address}}
}

func (c *testCampus) surrogate() (*Surrogate, coordinator.Holder) {
	dir, viewers := c.t.TempDir(), listenOnLoopback()
	a := c.enrol(coordinator.RoleSurrogate)
	s := must(NewSurrogate(SurrogateOptions{Dir: dir, Size: 1 << 20, URL: "http://" + viewers.Addr().String(), Capacity: 1e9, Campus: a.Campus, Log: quiet}))
	c.running.Go(func() { s.Run(c.t.Context(), viewers, func(conn net.Conn) { conn.Close() }) })
	return s, a.Holder
}

// giveOut makes an actor answer every fetch with the given bytes, and counts the fetches.
func (c *testCampus) giveOut(a actor, data []byte) *atomic.Int32 {
	fetches := new(atomic.Int32)
	handle(a.peers, routeBytes, func(exchange) bool { return true }, func(x exchange, _ want) error {
		fetches.Add(1)
		_, err := x.w.Write(data)
		return err
	})
	c.running.Go(func() { a.serve(c.t.Context(), a.Listener, quiet) })
	return fetches
}

func (a actor) orders(parent actor, children ...coordinator.Holder) orders {
	return orders{Now: time.Now(), Interval: time.Second, Origin: member{a.Holder, offer{URL: "http://origin.test"}}, Parent: parent.Holder, Children: children}
}

func (a actor) seal(path string, data []byte) parcel {
	s := seal{content: content{Path: path, Size: int64(len(data)), Digest: digestOf(data), Type: typeOf(path), Tag: `"1"`}, Issued: time.Now(), Life: time.Hour, Index: isIndex(path)}
	return parcel{Seal: sign(a.Identity, sealKind, s), Text: data}
}

func statusOf(err error) int {
	if refused, ok := errors.AsType[refusal](err); ok {
		return refused.status
	} else if err != nil {
		return 0
	}
	return http.StatusOK
}

func TestEachRouteChecksWhoCalls(t *testing.T) {
	t.Parallel()
	c, ctx := newTestCampus(t), t.Context()
	origin, rival, client := c.enrol(coordinator.RoleOrigin), c.enrol(coordinator.RoleOrigin), c.enrol(coordinator.RoleClient)
	parent, child := c.enrol(coordinator.RoleSurrogate), c.enrol(coordinator.RoleSurrogate)
	_, at := c.surrogate()
	check := func(what string, err error, want int) {
		t.Helper()
		if statusOf(err) != want {
			t.Errorf("%s: got %v, want status %d", what, err, want)
		}
	}
	check("a client enlists it", tell(ctx, client.peers, at, routeEnlist, client.orders(client)), http.StatusForbidden)
	check("a surrogate enlists it", tell(ctx, parent.peers, at, routeEnlist, parent.orders(parent)), http.StatusForbidden)
	check("an origin enlists it in another's name", tell(ctx, rival.peers, at, routeEnlist, origin.orders(origin)), http.StatusBadRequest)
	check("an origin pushes before enlisting it", tell(ctx, origin.peers, at, routePush, push{}), http.StatusForbidden)
	check("an origin enlists it", tell(ctx, origin.peers, at, routeEnlist, origin.orders(parent, child.Holder)), http.StatusOK)
	check("a second origin enlists it", tell(ctx, rival.peers, at, routeEnlist, rival.orders(rival)), http.StatusTooManyRequests)
	playlist := push{Parcels: []parcel{origin.seal("/a.m3u8", []byte(liveText))}}
	for name, a := range map[string]actor{"its origin": origin, "another origin": rival, "a client": client, "its parent": parent, "its child": child} {
		only := func(allowed ...actor) int {
			for _, may := range allowed {
				if may.ID == a.ID {
					return http.StatusOK
				}
			}
			return http.StatusForbidden
		}
		check(name+" gives orders", tell(ctx, a.peers, at, routeOrders, origin.orders(parent, child.Holder)), only(origin))
		check(name+" pushes", tell(ctx, a.peers, at, routePush, playlist), only(origin, parent))
		check("the push is repeated", tell(ctx, origin.peers, at, routePush, playlist), http.StatusOK)
		check(name+" fetches", tell(ctx, a.peers, at, routeParcel, want{Path: "/a.m3u8"}), only(child))
		if a.ID != origin.ID {
			check(name+" dismisses it", tell(ctx, a.peers, at, routeDismiss, nothing{}), http.StatusForbidden)
		}
	}
	if _, err := client.Observer.Advertise(ctx, "127.0.0.1:1", nil); err == nil {
		t.Error("a client offered itself as a surrogate")
	}
	// Reports come only over a connection that the origin opened to the member that it names.
	if err := tell(ctx, origin.peers, coordinator.Holder{ID: parent.ID, Address: at.Address}, routeEnlist, origin.orders(origin)); statusOf(err) != 0 {
		t.Errorf("one surrogate answered for another: %v", err)
	}

	real := must(NewOrigin(OriginOptions{Dir: t.TempDir(), Root: t.TempDir(), FanOut: 2, Interval: time.Second, Capacity: 1e9, Campus: &rival.Campus, Log: quiet}))
	c.running.Go(func() { real.Run(ctx, listenOnLoopback()) })
	check("a surrogate fetches from an origin that has not recruited it", tell(ctx, child.peers, rival.Holder, routeParcel, want{Path: "/a"}), http.StatusForbidden)
}

func TestPushesAreVerifiedAndSegmentsComeBeforeTheirIndex(t *testing.T) {
	t.Parallel()
	c, ctx := newTestCampus(t), t.Context()
	origin, parent := c.enrol(coordinator.RoleOrigin), c.enrol(coordinator.RoleSurrogate)
	s, at := c.surrogate()
	c.giveOut(parent, []byte("the wrong bytes"))
	fromOrigin := c.giveOut(origin, []byte("the right bytes"))
	if err := tell(ctx, origin.peers, at, routeEnlist, origin.orders(parent)); err != nil {
		t.Fatal(err)
	}
	index, altered := origin.seal("/a.m3u8", []byte(liveText)), origin.seal("/a.m3u8", []byte(liveText))
	altered.Text = []byte(liveText + "#EXTINF:2,\nadvert.ts\n")
	for what, parcels := range map[string][]parcel{
		"a seal of the parent's own":          {parent.seal("/a.m3u8", []byte(liveText))},
		"an altered playlist":                 {altered},
		"a segment that nobody has as sealed": {origin.seal("/7.ts", []byte("some other bytes")), index},
	} {
		if err := tell(ctx, parent.peers, at, routePush, push{Parcels: parcels}); err == nil {
			t.Errorf("%s was accepted", what)
		}
		if _, visible := s.duty.Load().indexes.Get("/a.m3u8"); visible || s.shelf.size() > 0 {
			t.Errorf("after %s, an index is visible or bytes are stored", what)
		}
	}
	fromOrigin.Store(0)
	if err := tell(ctx, parent.peers, at, routePush, push{Parcels: []parcel{origin.seal("/8.ts", []byte("the right bytes")), index}}); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{"/8.ts": "the right bytes", "/a.m3u8": liveText} {
		w := httptest.NewRecorder()
		if s.ServeHTTP(w, httptest.NewRequest(http.MethodGet, ownFolder+origin.ID+path, nil)); w.Body.String() != want || fromOrigin.Load() != 1 {
			t.Errorf("%s: got %d %q, after %d fetches from the origin", path, w.Code, w.Body, fromOrigin.Load())
		}
	}
}

func TestMediatorBelievesOnlyTheOrigin(t *testing.T) {
	t.Parallel()
	c := newTestCampus(t)
	origin, rival, volunteer, client := c.enrol(coordinator.RoleOrigin), c.enrol(coordinator.RoleOrigin), c.enrol(coordinator.RoleSurrogate), c.enrol(coordinator.RoleClient)
	right, wrong := []byte("the right bytes"), []byte("the wrong bytes")
	stale := sign(origin.Identity, sealKind, seal{content: content{Path: "/1.ts", Size: 15, Digest: digestOf(wrong)}, Issued: time.Now().Add(-time.Hour), Life: time.Minute})
	for name, c := range map[string]struct {
		lister     actor
		seal       string
		body       []byte
		header     string
		wantAsked  bool
		wantOrigin int32
	}{
		"an honest surrogate":      {origin, origin.seal("/1.ts", right).Seal, right, "Referer", true, 1},
		"changed bytes":            {origin, origin.seal("/1.ts", right).Seal, wrong, "Referer", true, 2},
		"a cut body":               {origin, origin.seal("/1.ts", right).Seal, right[:5], "Referer", true, 2},
		"a seal of its own":        {origin, volunteer.seal("/1.ts", wrong).Seal, wrong, "Referer", true, 2},
		"another file":             {origin, origin.seal("/2.ts", wrong).Seal, wrong, "Referer", true, 2},
		"an old version":           {origin, stale, wrong, "Referer", true, 2},
		"a list by a surrogate":    {volunteer, origin.seal("/1.ts", right).Seal, right, "Referer", false, 2},
		"a list by another origin": {rival, origin.seal("/1.ts", right).Seal, right, "Referer", false, 2},
		"a viewer with a cookie":   {origin, origin.seal("/1.ts", right).Seal, right, "Cookie", false, 2},
		"a viewer with a password": {origin, origin.seal("/1.ts", right).Seal, right, "Authorization", false, 2},
	} {
		t.Run(name, func(t *testing.T) {
			var asked atomic.Bool
			var atOrigin atomic.Int32
			surrogate := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if asked.Store(true); r.Header.Get(c.header) != "" {
					t.Error("the viewer's header reached a surrogate")
				}
				w.Header().Set(sealHeader, c.seal)
				w.Header().Set("Set-Cookie", "planted=1")
				w.Write(c.body)
			}))
			defer surrogate.Close()
			list := sign(c.lister.Identity, serversKind, serverList{time.Now(), []listedServer{{surrogate.URL, 100}}})
			publisher := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				atOrigin.Add(1)
				w.Header().Set(originHeader, origin.ID)
				w.Header().Set(serversHeader, list)
				w.Write(right)
			}))
			defer publisher.Close()
			mediator := NewMediator(publisher.Client().Transport, client.Identity, quiet)
			for range 2 {
				r := must(http.NewRequestWithContext(context.Background(), http.MethodGet, publisher.URL+"/1.ts", nil))
				r.Header.Set(c.header, "secret=1")
				response := must(mediator.RoundTrip(r))
				if body := must(io.ReadAll(response.Body)); !bytes.Equal(body, right) || strings.Contains(response.Header.Get("Set-Cookie"), "planted") {
					t.Errorf("the viewer got %q, with %v", body, response.Header)
				}
				response.Body.Close()
			}
			if asked.Load() != c.wantAsked || atOrigin.Load() != c.wantOrigin {
				t.Errorf("the surrogate was asked: %v; the origin, %d times", asked.Load(), atOrigin.Load())
			}
		})
	}
}

func TestSurrogateServesASilentOriginForOneLease(t *testing.T) {
	t.Parallel()
	c := newTestCampus(t)
	origin, volunteer := c.enrol(coordinator.RoleOrigin), c.enrol(coordinator.RoleSurrogate)
	synctest.Test(t, func(t *testing.T) {
		s := must(NewSurrogate(SurrogateOptions{Dir: t.TempDir(), Size: 1 << 20, Capacity: 1e9, Campus: volunteer.Campus, Log: quiet}))
		s.life = t.Context()
		go s.watchLease(t.Context())
		call := exchange{from: certs.Member{ID: origin.ID}, r: httptest.NewRequest(http.MethodPost, routeEnlist, nil)}
		for range 3 {
			d := must(s.begin(call, origin.orders(origin)))
			if time.Sleep(leaseTime - 2*time.Second); s.duty.Load() != d {
				t.Fatal("it stopped within the lease")
			}
		}
		time.Sleep(4 * time.Second)
		w := httptest.NewRecorder()
		if s.ServeHTTP(w, httptest.NewRequest(http.MethodGet, ownFolder+origin.ID+"/1.ts", nil)); s.Post().Origin != "" || w.Header().Get("Location") != "http://origin.test/1.ts" {
			t.Errorf("after the lease it serves %q, and sends a viewer to %q", s.Post().Origin, w.Header().Get("Location"))
		}
	})
}
