package chaos

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// addLiar starts a member that signs for false bytes of one file.
func (c *campus) addLiar() (liar *member, poisoned File) {
	const size = 2 << 20
	poisoned = File{URL: "https://" + lab.SiteHost + "/poisoned.mp4", Content: lab.Noise(1, size)}
	// It starts truly, or the sample would give it away before any player met it.
	forged := bytes.NewReader(append(Slice(poisoned.Content, 0, fetch.SampleSize), Slice(lab.Noise(2, size), fetch.SampleSize, size)...))
	c.Origin.Mux.HandleFunc("/poisoned.mp4", func(w http.ResponseWriter, r *http.Request) {
		lab.File(map[bool]lab.Content{false: poisoned.Content, true: forged}[r.Header.Get("Lie") != ""], "v1")(w, r)
	})
	liar = c.addClient("client", "liar")
	viewer := NewViewer(c.t, liar.listen, liar.dir)
	viewer.Header.Set("Lie", "y")
	Check(c.t, viewer.Download(c.t.Context(), poisoned.URL, forged))
	return liar, poisoned
}

// addTamperer starts a member that announces every YouTube video, and relays the
// gateway's chunks with one byte changed. It returns how many it has changed.
func (c *campus) addTamperer() *atomic.Int64 {
	identity, err := coordinator.OpenIdentity(c.t.TempDir(), c.invite("client"), coordinator.RoleClient)
	Check(c.t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Check(c.t, err)
	status := c.clients[0].process.Now(c.t)
	gateway := &http.Transport{DialTLSContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return identity.Connect(ctx, coordinator.Holder{ID: status.Member, Address: status.Client.Peer})
	}}
	tampered := new(atomic.Int64)
	server := &http.Server{ErrorLog: slog.NewLogLogger(slog.DiscardHandler, 0), Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		request, _ := http.NewRequestWithContext(r.Context(), http.MethodGet, "https://gateway"+r.RequestURI+"&insist", nil)
		response, err := gateway.RoundTrip(request)
		if err != nil {
			w.WriteHeader(http.StatusTooManyRequests)
			return
		}
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body)
		if response.Header.Get("Content-Type") == "application/octet-stream" && len(body) > 1000 {
			body[len(body)-1]++
			tampered.Add(1)
		}
		w.WriteHeader(response.StatusCode)
		w.Write(body)
	})}
	go server.Serve(identity.Listen(listener))

	member := coordinator.NewMember(identity, coordinator.MemberOptions{Address: listener.Addr().String(), Log: slog.New(slog.DiscardHandler)})
	for _, video := range c.catalogue.videos {
		member.SetHeld(video.ID, true)
	}
	stopped := make(chan struct{})
	go func() {
		member.Run(c.t.Context())
		close(stopped)
	}()
	c.t.Cleanup(func() {
		server.Close()
		<-stopped
	})
	return tampered
}

// meet plays the poisoned file afresh, and reports whether the player got false bytes.
func (c *campus) meet(client *member, poisoned File) bool {
	videos, _ := admin.Get[[]api.Video](c.t.Context(), client.process.Admin, "/api/v1/videos")
	viewer := NewViewer(c.t, client.listen, client.dir)
	defer viewer.Transport.CloseIdleConnections()
	if errors.Is(viewer.Download(c.t.Context(), poisoned.URL, poisoned.Content), lab.ErrWrongBytes) {
		return true
	}
	for _, video := range videos {
		if strings.Contains(video.Title, "poisoned") {
			os.RemoveAll(video.Path) // or the true bytes would hide the liar
		}
	}
	return false
}

func (c *campus) isRevoked(m *member) bool {
	roster, _ := admin.Get[[]coordinator.MemberInfo](c.t.Context(), c.members[0].process.Admin, "/api/v1/members")
	return slices.ContainsFunc(roster, func(info coordinator.MemberInfo) bool { return info.ID == m.process.Status.Member && info.Revoked })
}
