package surrogate

import (
	"net"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/crowd/crowdtest"
	"github.com/potluck-cache/potluck/internal/crowd/overlay"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/member"
)

func startSurrogate(t *testing.T, c *crowdtest.Campus) (*Surrogate, member.Contact) {
	volunteer := c.Enrol(coordinator.RoleSurrogate)
	viewers := crowdtest.Listen()
	s := crowdtest.Must(New(Options{
		Dir: t.TempDir(), Size: 1 << 20, URL: "http://" + viewers.Addr().String(), Capacity: 1e9,
		Campus: volunteer.Campus, Log: crowdtest.Log,
	}))
	c.Go(func() { s.Run(t.Context(), viewers, func(conn net.Conn) { conn.Close() }) })
	return s, volunteer.Contact
}

// serveBytes makes a member respond to every fetch with the given bytes, and counts the fetches.
func serveBytes(t *testing.T, c *crowdtest.Campus, m crowdtest.Member, data []byte) *atomic.Int32 {
	fetches := new(atomic.Int32)
	anyone := func(overlay.Call) bool { return true }
	overlay.Handle(m.Endpoint, protocol.RouteBytes, anyone, func(call overlay.Call, _ protocol.FileRequest) error {
		fetches.Add(1)
		_, err := call.Writer.Write(data)
		return err
	})
	c.Go(func() { m.Endpoint.Serve(t.Context(), m.Campus.Listener, crowdtest.Log) })
	return fetches
}

func newConfig(origin, parent crowdtest.Member, children ...member.Contact) protocol.Config {
	advert := protocol.Advert{Contact: origin.Contact, Offer: protocol.Offer{URL: "http://origin.test"}}
	return protocol.Config{Now: time.Now(), Interval: time.Second, Origin: advert, Parent: parent.Contact, Children: children}
}

func TestEachRouteChecksWhoCalls(t *testing.T) {
	t.Parallel()
	c, ctx := crowdtest.NewCampus(t), t.Context()
	origin, rival, client := c.Enrol(coordinator.RoleOrigin), c.Enrol(coordinator.RoleOrigin), c.Enrol(coordinator.RoleClient)
	parent, child := c.Enrol(coordinator.RoleSurrogate), c.Enrol(coordinator.RoleSurrogate)
	_, at := startSurrogate(t, c)
	check := func(what string, err error, want int) {
		t.Helper()
		if crowdtest.StatusOf(err) != want {
			t.Errorf("%s: got %v, want status %d", what, err, want)
		}
	}
	enlist := func(from crowdtest.Member, config protocol.Config) error {
		return overlay.Send(ctx, from.Endpoint, at, protocol.RouteEnlist, config)
	}
	check("a client enlists it", enlist(client, newConfig(client, client)), http.StatusForbidden)
	check("a surrogate enlists it", enlist(parent, newConfig(parent, parent)), http.StatusForbidden)
	check("an origin enlists it in another's name", enlist(rival, newConfig(origin, origin)), http.StatusBadRequest)
	emptyPush := overlay.Send(ctx, origin.Endpoint, at, protocol.RoutePush, protocol.Push{})
	check("an origin pushes before enlisting it", emptyPush, http.StatusForbidden)
	check("an origin enlists it", enlist(origin, newConfig(origin, parent, child.Contact)), http.StatusOK)
	check("a second origin enlists it", enlist(rival, newConfig(rival, rival)), http.StatusTooManyRequests)
	playlist := protocol.Push{Files: []protocol.Envelope{origin.Sign("/a.m3u8", []byte(crowdtest.LivePlaylist))}}
	callers := map[string]crowdtest.Member{
		"its origin": origin, "another origin": rival, "a client": client, "its parent": parent, "its child": child,
	}
	for name, a := range callers {
		only := func(allowed ...crowdtest.Member) int {
			for _, may := range allowed {
				if may.ID == a.ID {
					return http.StatusOK
				}
			}
			return http.StatusForbidden
		}
		config := newConfig(origin, parent, child.Contact)
		check(name+" sends a config", overlay.Send(ctx, a.Endpoint, at, protocol.RouteConfig, config), only(origin))
		check(name+" pushes", overlay.Send(ctx, a.Endpoint, at, protocol.RoutePush, playlist), only(origin, parent))
		check("the push is repeated", overlay.Send(ctx, origin.Endpoint, at, protocol.RoutePush, playlist), http.StatusOK)
		check(name+" fetches", overlay.Send(ctx, a.Endpoint, at, protocol.RouteMeta, protocol.FileRequest{Path: "/a.m3u8"}), only(child))
		if a.ID != origin.ID {
			check(name+" dismisses it", overlay.Send(ctx, a.Endpoint, at, protocol.RouteDismiss, protocol.Empty{}), http.StatusForbidden)
		}
	}
	if _, err := client.Campus.Observer.Advertise(ctx, "127.0.0.1:1", nil); err == nil {
		t.Error("a client offered itself as a surrogate")
	}
	// Reports come only over a connection that the origin opened to the member that it names.
	wrongID := member.Contact{ID: parent.ID, Address: at.Address}
	if err := overlay.Send(ctx, origin.Endpoint, wrongID, protocol.RouteEnlist, newConfig(origin, origin)); crowdtest.StatusOf(err) != 0 {
		t.Errorf("one surrogate responded for another: %v", err)
	}
}

func TestPushesAreVerifiedAndSegmentsComeBeforeTheirManifest(t *testing.T) {
	t.Parallel()
	c, ctx := crowdtest.NewCampus(t), t.Context()
	origin, parent := c.Enrol(coordinator.RoleOrigin), c.Enrol(coordinator.RoleSurrogate)
	s, at := startSurrogate(t, c)
	serveBytes(t, c, parent, []byte("the wrong bytes"))
	fromOrigin := serveBytes(t, c, origin, []byte("the right bytes"))
	if err := overlay.Send(ctx, origin.Endpoint, at, protocol.RouteEnlist, newConfig(origin, parent)); err != nil {
		t.Fatal(err)
	}
	playlist := origin.Sign("/a.m3u8", []byte(crowdtest.LivePlaylist))
	altered := origin.Sign("/a.m3u8", []byte(crowdtest.LivePlaylist))
	altered.Text = []byte(crowdtest.LivePlaylist + "#EXTINF:2,\nadvert.ts\n")
	for what, files := range map[string][]protocol.Envelope{
		"metadata of the parent's own":        {parent.Sign("/a.m3u8", []byte(crowdtest.LivePlaylist))},
		"an altered playlist":                 {altered},
		"a segment that nobody has as signed": {origin.Sign("/7.ts", []byte("some other bytes")), playlist},
	} {
		if err := overlay.Send(ctx, parent.Endpoint, at, protocol.RoutePush, protocol.Push{Files: files}); err == nil {
			t.Errorf("%s was accepted", what)
		}
		if _, visible := s.assignment.Load().manifests.Get("/a.m3u8"); visible || s.blobs.Used() > 0 {
			t.Errorf("after %s, a playlist is visible or bytes are stored", what)
		}
	}
	fromOrigin.Store(0)
	valid := protocol.Push{Files: []protocol.Envelope{origin.Sign("/8.ts", []byte("the right bytes")), playlist}}
	if err := overlay.Send(ctx, parent.Endpoint, at, protocol.RoutePush, valid); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{"/8.ts": "the right bytes", "/a.m3u8": crowdtest.LivePlaylist} {
		w := httptest.NewRecorder()
		s.ServeHTTP(w, httptest.NewRequest(http.MethodGet, protocol.PathPrefix+origin.ID+path, nil))
		if w.Body.String() != want || fromOrigin.Load() != 1 {
			t.Errorf("%s: got %d %q, after %d fetches from the origin", path, w.Code, w.Body, fromOrigin.Load())
		}
	}
}

func TestSurrogateServesASilentOriginForOneLease(t *testing.T) {
	t.Parallel()
	c := crowdtest.NewCampus(t)
	origin, volunteer := c.Enrol(coordinator.RoleOrigin), c.Enrol(coordinator.RoleSurrogate)
	synctest.Test(t, func(t *testing.T) {
		s := crowdtest.Must(New(Options{Dir: t.TempDir(), Size: 1 << 20, Capacity: 1e9, Campus: volunteer.Campus, Log: crowdtest.Log}))
		go s.watchLease(t.Context())
		call := overlay.Call{From: certs.Member{ID: origin.ID}, Request: httptest.NewRequest(http.MethodPost, protocol.RouteEnlist, nil)}
		for range 3 {
			a := crowdtest.Must(s.beginAssignment(call, newConfig(origin, origin)))
			time.Sleep(protocol.Lease - 2*time.Second)
			if s.assignment.Load() != a {
				t.Fatal("it stopped within the lease")
			}
		}
		time.Sleep(4 * time.Second)
		w := httptest.NewRecorder()
		s.ServeHTTP(w, httptest.NewRequest(http.MethodGet, protocol.PathPrefix+origin.ID+"/1.ts", nil))
		if s.Status().Origin != "" || w.Header().Get("Location") != "http://origin.test/1.ts" {
			t.Errorf("after the lease it serves %q, and sends a viewer to %q", s.Status().Origin, w.Header().Get("Location"))
		}
	})
}
