package scenarios

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// A member's standing only ever rises.
type standing int

const (
	unknown standing = iota
	enrolled
	revoked
)

// rosterCall raises a member's standing, or with no change reads it.
type rosterCall struct {
	member string
	change standing
}

var rosterModel = porcupine.Model{
	Partition: func(history []porcupine.Operation) (parts [][]porcupine.Operation) {
		byMember := map[string][]porcupine.Operation{}
		for _, operation := range history {
			member := operation.Input.(rosterCall).member
			byMember[member] = append(byMember[member], operation)
		}
		for _, part := range byMember {
			parts = append(parts, part)
		}
		return parts
	},
	Init: func() any { return unknown },
	Step: func(state, input, output any) (bool, any) {
		if change := input.(rosterCall).change; change != unknown {
			return true, max(change, state.(standing))
		}
		return output == state, state
	},
}

// ledgerLoad enrols, revokes and reads members, and keeps the history.
type ledgerLoad struct {
	started time.Time
	mu      sync.Mutex
	history []porcupine.Operation
	members []string
	changes atomic.Int64 // acknowledged
}

// record takes a call that failed as one that may yet take effect.
func (l *ledgerLoad) record(call rosterCall, began time.Duration, seen standing, acknowledged bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	ended := time.Since(l.started)
	if !acknowledged {
		ended = time.Hour
	} else if call.change != unknown {
		l.changes.Add(1)
	}
	if call.change == enrolled {
		l.members = append(l.members, call.member)
	}
	l.history = append(l.history, porcupine.Operation{Input: call, Output: seen, Call: int64(began), Return: int64(ended)})
}

func (l *ledgerLoad) enrolAndRevoke(t testing.TB, invite string, via *Process, revoke bool) {
	identity, err := coordinator.OpenIdentity(t.TempDir(), invite, coordinator.RoleClient)
	if err != nil {
		t.Error(err)
		return
	}
	began := time.Since(l.started)
	member := coordinator.NewMember(identity, coordinator.MemberOptions{Private: true, Log: slog.New(slog.DiscardHandler)})
	ctx, stop := context.WithCancel(context.Background())
	go func() {
		lab.Await("an attempt", member.Ready)
		stop()
	}()
	member.Run(ctx)
	if l.record(rosterCall{identity.ID(), enrolled}, began, unknown, identity.Enrolled()); revoke && identity.Enrolled() {
		began = time.Since(l.started)
		_, err := admin.Call[admin.None](t.Context(), via.Admin, http.MethodDelete, "/api/v1/members/"+identity.ID(), admin.None{})
		l.record(rosterCall{identity.ID(), revoked}, began, unknown, err == nil)
	}
}

func (l *ledgerLoad) read(t testing.TB, via *Process) error {
	l.mu.Lock()
	began, members := time.Since(l.started), slices.Clone(l.members)
	l.mu.Unlock()
	roster, err := admin.Get[[]coordinator.MemberInfo](t.Context(), via.Admin, "/api/v1/members")
	if err != nil {
		return err
	}
	seen := map[string]standing{}
	for _, member := range roster {
		if seen[member.ID] = enrolled; member.Revoked {
			seen[member.ID] = revoked
		}
	}
	for _, member := range members {
		l.record(rosterCall{member, unknown}, began, seen[member], true)
	}
	return nil
}

// killLeaderUnderLoad returns how long look-ups across parents failed.
func killLeaderUnderLoad(t testing.TB, potluck Binary) time.Duration {
	campus := Alone(t)
	start := func(role, name string, flags ...string) *Process {
		return potluck.Start(t, role, filepath.Join(campus.Dir, name), append(flags, "--listen", "127.0.0.1:0")...)
	}
	masters := []*Process{start("master", "master-0", "--no-parent")}
	invite := func(role string) string {
		return potluck.Output(t, "invite", "--role", role, "--data", masters[0].Status.Data)
	}
	for i := range 2 {
		masters = append(masters, start("master", fmt.Sprint("master-", i+1), "--no-parent", "--join", invite("master")))
	}
	for _, name := range []string{"north", "south"} {
		start("parent", name, "--join", invite("parent"))
	}
	forClients := invite("client")
	join := func(c *configs.Client) { c.Join = forClients }
	holder, asker := campus.Client("holder", join), campus.Client("asker", join)
	if holder.Member.Parent() == asker.Member.Parent() {
		t.Fatal("both clients have one parent")
	}
	leading := slices.IndexFunc(masters, func(m *Process) bool { return m.Now(t).Master.Leads })
	leader, survivors := masters[leading], slices.Delete(slices.Clone(masters), leading, leading+1)

	ledger, loaded := &ledgerLoad{started: time.Now()}, sync.WaitGroup{}
	ctx, stop := context.WithCancel(t.Context())
	defer loaded.Wait()
	defer stop()
	keepOn := func(work func(round int)) {
		loaded.Go(func() {
			for round := 0; ctx.Err() == nil; round++ {
				work(round)
				time.Sleep(30 * time.Millisecond)
			}
		})
	}
	for _, via := range survivors {
		keepOn(func(round int) { ledger.enrolAndRevoke(t, forClients, via, round%2 == 0) })
	}
	keepOn(func(round int) { ledger.read(t, survivors[round%2]) })
	var playbacks atomic.Int64
	keepOn(func(round int) {
		file := campus.Publish(fmt.Sprint(round, ".mp4"), 300*kib)
		for _, client := range []*Client{holder, asker} {
			if err := client.Viewer.Download(t.Context(), file.URL, file.Content); err != nil {
				t.Errorf("a playback failed: %v", err)
			}
			playbacks.Add(1)
		}
	})

	Eventually(t, "some load", func() bool { return ledger.changes.Load() >= 10 && playbacks.Load() >= 4 })
	holder.Member.SetHeld("never asked for", true)
	killed := time.Now()
	leader.End(os.Kill)
	Eventually(t, "a look-up across parents", func() bool {
		time.Sleep(20 * time.Millisecond)
		found, _ := asker.Member.Lookup(t.Context(), "never asked for", nil)
		return len(found.Holders) > 0
	})
	outage, changes := time.Since(killed), ledger.changes.Load()
	Eventually(t, "more load", func() bool { return ledger.changes.Load() >= changes+10 })
	stop()
	loaded.Wait()
	Check(t, ledger.read(t, survivors[0]))
	if !porcupine.CheckOperations(rosterModel, ledger.history) {
		t.Error("the history of enrolments and revocations is not linearizable")
	}
	// The check must be able to fail: a member that vanishes after its enrolment.
	ledger.record(rosterCall{ledger.members[0], unknown}, time.Since(ledger.started), unknown, true)
	if porcupine.CheckOperations(rosterModel, ledger.history) {
		t.Error("the model accepts a lost enrolment")
	}
	t.Logf("%d playbacks, %d acknowledged changes; look-ups worked again after %s", playbacks.Load(), ledger.changes.Load(), outage)
	return outage
}

func TestKilledLeaderLosesNothingAndFailsNoPlayback(t *testing.T) { killLeaderUnderLoad(t, Build(t)) }

func BenchmarkLeaderFailover(b *testing.B) {
	potluck, worst := Build(b), time.Duration(0)
	for b.Loop() {
		worst = max(worst, killLeaderUnderLoad(b, potluck))
	}
	b.ReportMetric(worst.Seconds(), "worst-outage-s")
}
