package peerrelay_test

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/member/peerrelay"
)

var roomy = coordinator.RelayLimits{Connections: 100}

func get(t testing.TB, client *member.Client, to member.Contact) (string, error) {
	body, err := client.Do(t.Context(), to, http.MethodGet, "/", nil)
	if err != nil {
		return "", err
	}
	defer body.Close()
	text, err := io.ReadAll(body)
	return string(text), err
}

func statusOf(err error) int {
	if refusal, ok := errors.AsType[*member.StatusError](err); ok {
		return refusal.Status
	}
	return 0
}

func TestMembersKnowEachOtherFromEndToEndAndKeepTheirStream(t *testing.T) {
	t.Parallel()
	c := newCampus(t, roomy)
	asker, client := c.caller()
	holder, _ := c.holder(func(w http.ResponseWriter, r *http.Request) {
		if sender, _ := asker.Sender(r); peerrelay.Relayed(r) {
			io.WriteString(w, strings.Repeat(sender.ID, 50_000))
		}
	})
	for range 3 {
		if text, err := get(t, client, holder.contact); text != strings.Repeat(asker.ID(), 50_000) {
			t.Fatalf("got %d bytes, %v", len(text), err)
		}
	}
	if stats := c.stats(); stats.Members != 2 || stats.Streams != 1 || stats.Bytes < 3_000_000 {
		t.Errorf("the relay counts %+v", stats)
	}
	// A relay that spliced the stream to another member would be found out.
	stream := must(asker.Open(t.Context(), holder.contact))
	if _, err := asker.Handshake(t.Context(), stream, c.relay.ID); err == nil {
		t.Error("the wrong member was accepted")
	}
}

func TestRelayServesOnlyClientsAndGatewaysOfItsCampus(t *testing.T) {
	t.Parallel()
	c := newCampus(t, roomy)
	if _, err := c.laptop(c.enrol(coordinator.RoleSurrogate)).Attach(t.Context(), c.relay); statusOf(err) != http.StatusForbidden {
		t.Errorf("a surrogate got %v", err)
	}
	anonymous := peerrelay.NewClient(func(_ context.Context, relay member.Contact) (net.Conn, error) {
		return tls.Dial("tcp", relay.Address, &tls.Config{InsecureSkipVerify: true})
	})
	defer anonymous.Close()
	if _, err := anonymous.Attach(t.Context(), c.relay); statusOf(err) != http.StatusForbidden {
		t.Errorf("a caller with no certificate got %v", err)
	}
	if stats := c.stats(); stats.Members != 0 {
		t.Errorf("the relay counts %+v", stats)
	}
}

func TestRelayDialsNobody(t *testing.T) {
	t.Parallel()
	c := newCampus(t, roomy)
	_, client := c.caller()
	holder, address := c.holder(func(http.ResponseWriter, *http.Request) { t.Error("the holder was called") })
	holder.Reset()
	eventually(t, "the holder to leave", func() bool { return c.stats().Members == 0 })
	to := holder.contact
	to.Address = address
	if _, err := get(t, client, to); !errors.Is(err, peerrelay.ErrNotAttached) {
		t.Errorf("got %v", err)
	}
}

func TestRevocationEndsASessionAndItsStreams(t *testing.T) {
	t.Parallel()
	c := newCampus(t, roomy)
	asker, client := c.caller()
	holder, _ := c.holder(func(w http.ResponseWriter, r *http.Request) {
		http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
	body := must(client.Do(t.Context(), holder.contact, http.MethodGet, "/", nil))
	defer body.Close()
	must(0, c.master.Revoke(t.Context(), asker.ID()))
	if _, err := io.ReadAll(body); err == nil {
		t.Error("a cut answer looks whole")
	}
	eventually(t, "a refusal", func() bool {
		_, err := asker.Attach(t.Context(), c.relay)
		return statusOf(err) == http.StatusForbidden
	})
}

func TestCancellingStopsASenderThatIsBlocked(t *testing.T) {
	t.Parallel()
	c := newCampus(t, roomy)
	_, client := c.caller()
	stopped := make(chan struct{})
	holder, _ := c.holder(func(w http.ResponseWriter, _ *http.Request) {
		defer close(stopped)
		for err := error(nil); err == nil; {
			_, err = w.Write(make([]byte, 64<<10))
		}
	})
	body := must(client.Do(t.Context(), holder.contact, http.MethodGet, "/", nil))
	eventually(t, "a window to fill", func() bool { return c.stats().Bytes > 200<<10 })
	body.Close()
	<-stopped
	eventually(t, "the stream to end", func() bool { return c.stats().Streams == 0 })
}

func TestRelayKeepsToItsLimitOnConnections(t *testing.T) {
	t.Parallel()
	c := newCampus(t, coordinator.RelayLimits{Connections: 2})
	asker, client := c.caller()
	holder, _ := c.holder(func(http.ResponseWriter, *http.Request) {})
	first := must(member.Through(asker.Identity, asker.Open)(t.Context(), holder.contact))
	must(member.Through(asker.Identity, asker.Open)(t.Context(), holder.contact))
	if _, err := get(t, client, holder.contact); !errors.Is(err, peerrelay.ErrOverLimit) {
		t.Errorf("a third stream got %v", err)
	}
	if _, err := c.laptop(c.enrol(coordinator.RoleClient)).Attach(t.Context(), c.relay); statusOf(err) != http.StatusTooManyRequests {
		t.Errorf("a third member got %v", err)
	}
	first.Close()
	eventually(t, "the stream to end", func() bool { return c.stats().Streams == 1 })
	if _, err := get(t, client, holder.contact); err != nil || c.stats().Refused != 2 {
		t.Errorf("with room again: %v, %+v", err, c.stats())
	}
	if _, err := c.laptop(holder.Identity).Attach(t.Context(), c.relay); err != nil {
		t.Errorf("a member could not replace its own session: %v", err)
	}
}

func TestAttacherPassesOverAFullRelayAndFollowsItsPlan(t *testing.T) {
	t.Parallel()
	c := newCampus(t, coordinator.RelayLimits{Connections: 1})
	occupant, _ := c.holder(func(http.ResponseWriter, *http.Request) {})
	me := c.laptop(c.enrol(coordinator.RoleClient))
	var plan atomic.Pointer[peerrelay.Plan]
	var changed wait.Signal
	var attached atomic.Value
	var attachments atomic.Int64
	replan := func(next peerrelay.Plan) {
		plan.Store(&next)
		changed.Broadcast()
	}
	impostor := member.Contact{ID: occupant.ID(), Address: c.relay.Address}
	replan(peerrelay.Plan{Relays: []member.Contact{impostor, c.relay}})
	background(t, (&peerrelay.Attacher{Client: me.Client, Log: quiet,
		Plan: func() (peerrelay.Plan, <-chan struct{}) {
			next := changed.Next()
			return *plan.Load(), next
		},
		OnChange: func(id string) {
			attached.Store(id)
			if id != "" {
				attachments.Add(1)
			}
		},
	}).Run)

	eventually(t, "a refusal", func() bool { return c.stats().Refused > 0 })
	occupant.Reset()
	eventually(t, "the room to be taken", func() bool { return attached.Load() == c.relay.ID })
	replan(peerrelay.Plan{Relays: []member.Contact{c.relay}, Moves: 1})
	eventually(t, "a new session after a move", func() bool { return attachments.Load() == 2 })
	replan(peerrelay.Plan{Moves: 1})
	eventually(t, "the relay to be given up", func() bool { return attached.Load() == "" })
}

func TestOneMemberGetsHalfOfTheRateAndAllGetNoMoreThanIt(t *testing.T) {
	for members, want := range map[int]time.Duration{1: 20 * time.Second, 4: 40 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			const rate = 1 << 20
			relay, started := peerrelay.NewServer(nil, peerrelay.Limits{Rate: rate, Connections: 10}), time.Now()
			var carrying sync.WaitGroup
			for i := range members {
				carrying.Go(func() { must(0, relay.Carry(t.Context(), strings.Repeat("m", i+1), 10*rate)) })
			}
			carrying.Wait()
			if took := time.Since(started); (took - want).Abs() > 100*time.Millisecond {
				t.Errorf("%d members took %s, not %s", members, took, want)
			}
		})
	}
}
