// Package crowdtest enrols members that a test drives itself, to see what the real roles accept from them.
package crowdtest

import (
	"log/slog"
	"net"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/crowd/overlay"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/member"
)

// Log discards everything.
var Log = slog.New(slog.DiscardHandler)

// Must panics on an error.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Listen opens a free port on loopback.
func Listen() net.Listener { return Must(net.Listen("tcp", "127.0.0.1:0")) }

// StatusOf returns the status that a call ended with, or zero if it got no response.
func StatusOf(err error) int {
	if err == nil {
		return http.StatusOK
	}
	return protocol.StatusOf(err)
}

// Campus is a master that runs until the test ends.
type Campus struct {
	t       *testing.T
	master  *coordinator.Master
	running sync.WaitGroup
}

// NewCampus returns once the master is ready.
func NewCampus(t *testing.T) *Campus {
	listener := Listen()
	options := coordinator.MasterOptions{Dir: t.TempDir(), Address: listener.Addr().String(), Log: Log}
	c := &Campus{t: t, master: Must(coordinator.NewMaster(options))}
	c.Go(func() { c.master.Run(t.Context(), listener) })
	c.await("the master", c.master.Ready)
	return c
}

// Go runs a service that stops with the test's context. The test waits for it before it removes any folder made earlier.
func (c *Campus) Go(run func()) {
	c.running.Go(run)
	c.t.Cleanup(c.running.Wait)
}

func (c *Campus) await(what string, done func() bool) {
	c.t.Helper()
	deadline := time.Now().Add(30 * time.Second)
	for !done() {
		if time.Now().After(deadline) {
			c.t.Fatal("gave up waiting for " + what)
		}
		wait.For(c.t.Context(), 5*time.Millisecond)
	}
}

// Member does only what a test makes it do.
type Member struct {
	member.Contact
	Campus   overlay.Campus
	Endpoint *overlay.Endpoint
}

// Enrol returns once the new member has its certificate.
func (c *Campus) Enrol(role coordinator.Role) Member {
	invite := Must(c.master.Invite(c.t.Context(), coordinator.InviteTerms{Role: role}))
	identity := Must(coordinator.OpenIdentity(c.t.TempDir(), invite, role))
	observer := coordinator.NewObserver(identity, Log)
	c.Go(func() { observer.Run(c.t.Context()) })
	c.await("an enrolment", identity.Enrolled)
	listener := Listen()
	c.t.Cleanup(func() { listener.Close() })
	address := listener.Addr().String()
	return Member{
		Contact:  member.Contact{ID: identity.ID(), Address: address},
		Campus:   overlay.Campus{Identity: identity, Observer: observer, Listener: listener, Address: address},
		Endpoint: overlay.NewEndpoint(identity),
	}
}

// Sign returns the envelope of a file, as the member would send it if it were an origin.
func (m Member) Sign(path string, data []byte) protocol.Envelope {
	info := protocol.FileInfo{
		Path: path, Size: int64(len(data)), Digest: protocol.Digest(data), Type: protocol.ContentType(path), ETag: `"1"`,
	}
	meta := protocol.SignedMeta{FileInfo: info, Issued: time.Now(), TTL: time.Hour, IsManifest: protocol.IsManifest(path)}
	return protocol.Envelope{Meta: protocol.SignMeta(m.Campus.Identity, meta), Text: data}
}
