package mediator

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/crowd/crowdtest"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

func TestMediatorBelievesOnlyTheOrigin(t *testing.T) {
	t.Parallel()
	c := crowdtest.NewCampus(t)
	origin, rival := c.Enrol(coordinator.RoleOrigin), c.Enrol(coordinator.RoleOrigin)
	volunteer, client := c.Enrol(coordinator.RoleSurrogate), c.Enrol(coordinator.RoleClient)
	right, wrong := []byte("the right bytes"), []byte("the wrong bytes")
	stale := protocol.SignMeta(origin.Campus.Identity, protocol.SignedMeta{
		FileInfo: protocol.FileInfo{Path: "/1.ts", Size: 15, Digest: protocol.Digest(wrong)},
		Issued:   time.Now().Add(-time.Hour),
		TTL:      time.Minute,
	})
	negative := protocol.SignMeta(origin.Campus.Identity, protocol.SignedMeta{
		FileInfo: protocol.FileInfo{Path: "/1.ts", Size: -1, Digest: protocol.Digest(right)},
		Issued:   time.Now(),
		TTL:      time.Minute,
	})
	for name, c := range map[string]struct {
		lister     crowdtest.Member
		meta       string
		body       []byte
		header     string
		wantAsked  bool
		wantOrigin int32
	}{
		"an honest surrogate":      {origin, origin.Sign("/1.ts", right).Meta, right, "Referer", true, 1},
		"changed bytes":            {origin, origin.Sign("/1.ts", right).Meta, wrong, "Referer", true, 2},
		"a cut body":               {origin, origin.Sign("/1.ts", right).Meta, right[:5], "Referer", true, 2},
		"metadata of its own":      {origin, volunteer.Sign("/1.ts", wrong).Meta, wrong, "Referer", true, 2},
		"another file":             {origin, origin.Sign("/2.ts", wrong).Meta, wrong, "Referer", true, 2},
		"a negative size":          {origin, negative, right, "Referer", true, 2},
		"an old version":           {origin, stale, wrong, "Referer", true, 2},
		"a list by a surrogate":    {volunteer, origin.Sign("/1.ts", right).Meta, right, "Referer", false, 2},
		"a list by another origin": {rival, origin.Sign("/1.ts", right).Meta, right, "Referer", false, 2},
		"a viewer with a cookie":   {origin, origin.Sign("/1.ts", right).Meta, right, "Cookie", false, 2},
		"a viewer with a password": {origin, origin.Sign("/1.ts", right).Meta, right, "Authorization", false, 2},
	} {
		t.Run(name, func(t *testing.T) {
			var asked atomic.Bool
			var atOrigin atomic.Int32
			surrogate := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				asked.Store(true)
				if r.Header.Get(c.header) != "" {
					t.Error("the viewer's header reached a surrogate")
				}
				w.Header().Set(protocol.MetaHeader, c.meta)
				w.Header().Set("Set-Cookie", "planted=1")
				w.Write(c.body)
			}))
			defer surrogate.Close()
			servers := []protocol.ListedServer{{URL: surrogate.URL, Share: 100}}
			list := protocol.SignServers(c.lister.Campus.Identity, protocol.ServerList{Issued: time.Now(), Servers: servers})
			publisher := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				atOrigin.Add(1)
				w.Header().Set(protocol.OriginHeader, origin.ID)
				w.Header().Set(protocol.ServersHeader, list)
				w.Write(right)
			}))
			defer publisher.Close()
			mediator := New(publisher.Client().Transport, client.Campus.Identity, crowdtest.Log)
			for range 2 {
				r := crowdtest.Must(http.NewRequestWithContext(context.Background(), http.MethodGet, publisher.URL+"/1.ts", nil))
				r.Header.Set(c.header, "secret=1")
				response := crowdtest.Must(mediator.RoundTrip(r))
				body := crowdtest.Must(io.ReadAll(response.Body))
				if !bytes.Equal(body, right) || strings.Contains(response.Header.Get("Set-Cookie"), "planted") {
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
