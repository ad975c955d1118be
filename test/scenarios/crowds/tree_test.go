package crowds

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/crowd/controller"
	"github.com/potluck-cache/potluck/internal/crowd/origin"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// holds reports whether a surrogate has these bytes on its disk, without asking it for them.
func holds(s *lab.Surrogate, data []byte) bool {
	_, err := os.Stat(filepath.Join(s.Dir, "crowd-files", fmt.Sprintf("%x", sha256.Sum256(data))))
	return err == nil
}

// awaitPush keeps one viewer on the live playlist until every recruit holds a segment that nobody has asked for.
func (n *network) awaitPush(tv lab.Stream, number int) {
	n.t.Helper()
	segment := tv.Segment("high", number)
	await(n.t, fmt.Sprint("segment ", number, " to be pushed everywhere"), func() bool {
		recruits := n.crowd().Surrogates
		get(n.t, n.at(recruits[0])+"/tv/high/index.m3u8")
		return !slices.ContainsFunc(recruits, func(s origin.Server) bool { return !holds(n.surrogates[s.ID], segment) })
	})
}

func TestOriginUploadsEachLiveSegmentFanOutTimes(t *testing.T) {
	const fanOut, segments = 2, 6
	n := prepare(t)
	for range 15 {
		n.volunteer(func(c *configs.Surrogate) { c.Capacity = capacity / 4 })
	}
	n.publish()
	n.raise(swamped, func(c origin.Crowd) bool { return len(c.Surrogates) == 15 })
	// One quality, so that a restriction changes nothing.
	tv := lab.Stream{Dir: n.stream().Dir, Plays: 5 * time.Second, HighBytes: 100_000}
	Check(t, tv.WriteLive(0, 1))
	Check(t, os.Remove(filepath.Join(tv.Dir, "master.m3u8")))
	n.awaitPush(tv, 0)
	children := map[string]int{}
	for _, s := range n.crowd().Surrogates {
		children[s.Parent]++
	}
	Equal(t, "the most children of one server", slices.Max(slices.Collect(maps.Values(children))), fanOut)

	totals := n.origin.Server.Totals()
	await(t, "the filler to have been fetched", func() bool {
		before := totals.Pushed.Load()
		time.Sleep(300 * time.Millisecond)
		return totals.Pushed.Load() == before
	})
	pushed, served, onWire := totals.Pushed.Load(), totals.Served.Load(), n.origin.ToMembers.Load()
	for number := 1; number <= segments; number++ {
		Check(t, tv.WriteLive(number, number+1))
		// Half of the segments are pushed first. For the rest, viewers everywhere race the push.
		if number%2 == 1 {
			n.awaitPush(tv, number)
		}
		var viewers sync.WaitGroup
		for _, s := range slices.Repeat(n.crowd().Surrogates, 2) {
			viewers.Go(func() {
				reply := get(t, fmt.Sprintf("%s/tv/high/%d.ts?potluck=sent-", n.at(s), number))
				Equal(t, "a viewer's segment and server", quality(tv, number, reply)+" "+server(reply), "high "+s.URL)
			})
		}
		viewers.Wait()
	}
	copies := func(bytes int64) float64 { return float64(bytes) / float64(segments*tv.HighBytes) }
	onWire = n.origin.ToMembers.Load() - onWire
	t.Logf("the origin uploaded each segment %.2f times; with signed metadata and TLS, %.3f",
		copies(totals.Pushed.Load()-pushed), copies(onWire))
	Equal(t, "uploads of each segment", copies(totals.Pushed.Load()-pushed), fanOut)
	Equal(t, "bytes sent to viewers", totals.Served.Load()-served, 0)
	Equal(t, "the socket's count agrees", copies(onWire) >= fanOut && copies(onWire) < fanOut+0.1, true)
}

func TestVideoOnDemandIsPushedOnlyWhereItsViewersAre(t *testing.T) {
	n := newNetwork(t, 3)
	tv := n.video(40)
	n.raise(2.8, func(c origin.Crowd) bool { return len(c.Surrogates) == 3 })
	recruits := n.crowd().Surrogates
	leaf, elsewhere := n.surrogates[recruits[2].ID], n.surrogates[recruits[1].ID]
	version := quality(tv, 20, get(t, n.at(recruits[2])+"/tv/high/20.ts"))
	await(t, "the next two segments", func() bool { return holds(leaf, tv.Segment(version, 21)) && holds(leaf, tv.Segment(version, 22)) })
	for number := range 40 {
		Equal(t, fmt.Sprint("the viewer's surrogate holds segment ", number),
			holds(leaf, tv.Segment(version, number)), number >= 20 && number <= 22)
		Equal(t, fmt.Sprint("another branch holds segment ", number),
			holds(elsewhere, tv.Segment(version, number)), false)
	}
}

func TestDeadSurrogateIsReplacedAndItsChildrenGetPushesAgain(t *testing.T) {
	for name, fault := range map[string]func(*lab.Wire){"killed": (*lab.Wire).Cut, "hung": (*lab.Wire).Freeze} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t, 4)
			n.recruitAll()
			n.volunteer()
			tv := n.stream()
			Check(t, tv.WriteLive(0, 1))
			Check(t, os.Remove(filepath.Join(tv.Dir, "master.m3u8")))
			n.awaitPush(tv, 0)
			dead := n.crowd().Surrogates[0]
			Equal(t, "its children", len(n.surrogates[dead.ID].Server.Status().Children), 2)

			fault(n.surrogates[dead.ID].Wire)
			n.until("a replacement", func(c origin.Crowd) bool {
				stillListed := slices.ContainsFunc(c.Surrogates, func(s origin.Server) bool { return s.ID == dead.ID })
				return has(controller.Lost)(c) && len(c.Surrogates) == 4 && !stillListed
			})
			for _, s := range n.crowd().Surrogates {
				await(t, "each to know its parent", func() bool { return n.surrogates[s.ID].Server.Status().Parent == s.Parent })
			}
			Check(t, tv.WriteLive(1, 2))
			n.awaitPush(tv, 1)
			for range 8 {
				Equal(t, "a viewer's segment", quality(tv, 1, get(t, n.base+"/tv/high/1.ts", "Cookie", "potluck="+dead.ID)), "high")
			}
		})
	}
}

func TestRestartedOriginPicksTheCrowdUpWithoutAMaster(t *testing.T) {
	n := newNetwork(t, 3)
	tv := n.video(4)
	n.raise(swamped, isRestricted)
	before := n.crowd()
	held := n.at(before.Surrogates[2]) + "/tv/high/1.ts"
	get(t, held)
	Check(t, n.Master.Stop())
	Check(t, n.origin.Stop())
	Equal(t, "while the origin is away, a segment that a surrogate holds", quality(tv, 1, peek(t, held)), "low")

	n.startOrigin()
	after := n.crowd()
	Equal(t, "events", kinds(after), kinds(before)+" resumed")
	Equal(t, "restricted", after.Restricted, true)
	sameNode := func(a, b origin.Server) bool { return a.ID == b.ID && a.Parent == b.Parent }
	Equal(t, "the same tree", slices.EqualFunc(before.Surrogates, after.Surrogates, sameNode), true)
	reply := get(t, n.base+"/tv/high/3.ts")
	Equal(t, "a new segment", quality(tv, 3, reply), "low")
	Equal(t, "it came from a surrogate", server(reply) != n.base, true)
}

func TestRevokedSurrogateLeavesTheTree(t *testing.T) {
	n := newNetwork(t, 2)
	n.recruitAll()
	revoked := n.crowd().Surrogates[0].ID
	Check(t, n.Master.Coordinator.Revoke(t.Context(), revoked))
	n.until("it to be dropped", func(c origin.Crowd) bool { return len(c.Surrogates) == 1 && c.Surrogates[0].ID != revoked })
}

func TestFullSurrogateKeepsWhatItHasAndSendsViewersOn(t *testing.T) {
	n := prepare(t)
	s := n.volunteer(func(c *configs.Surrogate) { c.CrowdSize = 300_000 })
	n.publish()
	for number := range 5 {
		n.write(fmt.Sprint(number, ".zip"), strings.Repeat(fmt.Sprint(number), 90_000))
	}
	n.raise(crowded, isCDN)
	for _, number := range []int{0, 1, 2, 3, 4, 0, 1, 2} {
		reply := get(t, fmt.Sprint(n.at(n.crowd().Surrogates[0]), "/", number, ".zip?potluck=sent-"))
		Equal(t, "the bytes", string(reply.Bytes) == strings.Repeat(fmt.Sprint(number), 90_000), true)
		Equal(t, fmt.Sprint("file ", number, " came from the surrogate"), server(reply) == s.Server.URL, number < 3)
	}
}
