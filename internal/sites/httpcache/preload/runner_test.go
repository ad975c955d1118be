package preload

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/member/schedule"
)

// A night here is a few minutes long, and a file is named by its path. A bubble's clock starts at midnight UTC.
const (
	listRate = 4 * paceBurst
	fileSize = 60 * listRate
)

// campus is a leader and its gateways in virtual time, with an uplink that records when it carried each chunk.
type campus struct {
	t *testing.T

	mu       sync.Mutex
	leader   *schedule.Scheduler // nil while there is none
	lists    []schedule.List
	gateways map[string]*gateway
	uplink   []time.Time
	tries    map[string]int
}

// gateway's maps are guarded by campus.mu.
type gateway struct {
	*campus
	id, dir string
	held    map[string]int64
	pinned  map[string]bool
	cutOff  bool
	stop    func()
}

func newCampus(t *testing.T, window string, paths ...string) *campus {
	list := schedule.List{Terms: schedule.Terms{ID: "week1", Rate: listRate}}
	var err error
	if list.Window, err = schedule.ParseWindow(window, "UTC"); err != nil {
		t.Fatal(err)
	}
	for _, path := range paths {
		list.URLs = append(list.URLs, "https://site.test"+path)
	}
	return &campus{
		t: t, leader: schedule.NewScheduler(time.Now()), lists: []schedule.List{list}, gateways: map[string]*gateway{}, tries: map[string]int{},
	}
}

func (c *campus) change(do func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	do()
}

func (c *campus) gateway(id string) *gateway {
	g := &gateway{campus: c, id: id, dir: c.t.TempDir(), held: map[string]int64{}, pinned: map[string]bool{}}
	c.change(func() { c.gateways[id] = g })
	g.start()
	return g
}

func (g *gateway) start() {
	runner := &Runner{
		Dir: g.dir, Poll: g.poll, Fetch: g.fetch, Store: g, Log: slog.New(slog.DiscardHandler),
		Listed: func(string) bool { return true }, Shares: func() bool { return true }, Paused: func() bool { return false },
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { runner.Run(ctx) })
	g.stop = func() {
		cancel()
		running.Wait()
	}
	g.t.Cleanup(g.stop)
}

func (c *campus) enrolled() (ids []string) {
	for id := range c.gateways {
		ids = append(ids, id)
	}
	return ids
}

func (g *gateway) poll(_ context.Context, poll schedule.Poll) (schedule.Answer, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.leader == nil || g.cutOff {
		return schedule.Answer{}, errors.New("no master answered")
	}
	if poll.Results != nil { // absent and empty differ, and must still do so in JSON
		text, _ := json.Marshal(poll)
		poll = schedule.Poll{}
		_ = json.Unmarshal(text, &poll)
	}
	return g.leader.Answer(time.Now(), g.id, poll, g.lists, g.enrolled), nil
}

func (g *gateway) Video(id string) (cachestore.VideoInfo, bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return cachestore.VideoInfo{Pinned: g.pinned[id]}, g.held[id] > 0
}

func (g *gateway) SetPinned(id string, pinned bool) error {
	g.change(func() { g.pinned[id] = pinned })
	return nil
}

// fetch takes each chunk from disk, else a peer, else the uplink.
func (g *gateway) fetch(ctx context.Context, request Request, report func(Progress)) (Progress, error) {
	path, progress := request.URL.Path, Progress{Total: fileSize, Shared: true}
	g.change(func() { g.tries[path]++ })
	switch path {
	case "/missing":
		return progress, errors.New("the answer was 404")
	case "/silent":
		<-ctx.Done()
	}
	for progress.Bytes < fileSize && ctx.Err() == nil {
		progress.Bytes += paceBurst
		fromOrigin := true
		g.change(func() {
			for _, other := range g.gateways {
				fromOrigin = fromOrigin && other.held[path] < progress.Bytes
			}
			g.held[path] = max(g.held[path], progress.Bytes)
			if fromOrigin {
				g.uplink = append(g.uplink, time.Now())
			}
		})
		report(progress)
		if err := request.OnStored(path); err != nil {
			return progress, err
		}
		if fromOrigin {
			_ = request.Pace.WaitN(ctx, paceBurst) // the loop sees the end of a turn
		}
	}
	return progress, ctx.Err()
}

func (c *campus) status() (status schedule.ListStatus) {
	synctest.Wait()
	c.change(func() {
		var enrolled []schedule.Enrolled
		for _, id := range c.enrolled() {
			enrolled = append(enrolled, schedule.Enrolled{ID: id, Online: true})
		}
		status = c.leader.Overview(time.Now(), c.lists, enrolled).Lists[0]
	})
	return status
}

func (c *campus) want(after time.Duration, state schedule.State) schedule.ListStatus {
	c.t.Helper()
	time.Sleep(after)
	status := c.status()
	if status.State != state {
		c.t.Fatalf("at %v the list is not %s: %+v", time.Now().UTC(), state, status)
	}
	return status
}

// wantUplink checks that the files crossed it once, in the window, and in no ten seconds faster than the rate.
func (c *campus) wantUplink(files int) {
	c.t.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.uplink) != files*fileSize/paceBurst {
		c.t.Errorf("the uplink carried %d chunks, want %d", len(c.uplink), files*fileSize/paceBurst)
	}
	const inTenSeconds = 10*listRate/paceBurst + 2 // a burst, and a chunk that is paid for once it has come
	for i, at := range c.uplink {
		if opens, _ := c.lists[0].Window.Next(at.Add(-time.Millisecond)); opens.After(at) {
			c.t.Fatalf("a chunk came at %v", at.UTC())
		}
		if i > inTenSeconds && at.Sub(c.uplink[i-inTenSeconds-1]) < 10*time.Second {
			c.t.Fatalf("the rate was exceeded at %v", at.UTC())
		}
	}
}

func (g *gateway) wantPinned(path string, want bool) {
	g.t.Helper()
	if video, _ := g.Video(path); video.Pinned != want {
		g.t.Errorf("%s on %s: pinned is %v", path, g.id, video.Pinned)
	}
}

func TestWorkStopsWithTheWindowAndGoesOnTheNextNight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(23*time.Hour + 58*time.Minute)
		c := newCampus(t, "23:59-00:01", "/1", "/2", "/3")
		g := c.gateway("north")
		c.want(50*time.Second, schedule.Waiting)
		c.want(time.Minute, schedule.Running)
		status := c.want(10*time.Minute, schedule.Waiting)
		if done, opens := status.Count(schedule.Done), status.Opens.UTC().Format("Jan 2 15:04"); done < 1 || done > 2 || opens != "Jan 2 23:59" {
			t.Errorf("%d are done, and it opens at %s", done, opens)
		}
		g.wantPinned("/2", true)

		g.stop()
		time.Sleep(23*time.Hour + 40*time.Minute)
		g.start()
		c.want(15*time.Minute, schedule.Done)
		c.wantUplink(3)
		if c.tries["/1"] != 1 {
			t.Errorf("a URL that was done was fetched %d times", c.tries["/1"])
		}
	})
}

func TestGatewaysShareOneRateThroughElectionsAndPartitions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCampus(t, "now", "/1", "/2", "/3")
		north := c.gateway("north")
		c.want(5*time.Second, schedule.Running)
		south := c.gateway("south")
		for _, trouble := range []func(){
			func() { c.leader = schedule.NewScheduler(time.Now()) },
			func() { c.leader, north.cutOff = schedule.NewScheduler(time.Now()), true },
			func() { north.cutOff, south.cutOff = false, true },
			func() { c.leader = nil },
			func() { c.leader, south.cutOff = schedule.NewScheduler(time.Now()), false },
		} {
			time.Sleep(25 * time.Second)
			c.change(trouble)
		}
		c.want(3*time.Minute, schedule.Done)
		c.wantUplink(3)
		north.wantPinned("/3", true)
		south.wantPinned("/3", true)
	})
}

func TestPinsLastUntilNoListNeedsThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCampus(t, "now", "/own", "/both", "/by-hand")
		c.lists[0].Until = time.Now().Add(10 * time.Minute)
		c.lists = append(c.lists, schedule.List{Terms: schedule.Terms{ID: "week2", Rate: listRate}, URLs: c.lists[0].URLs[1:2]})
		g := c.gateway("north")
		c.change(func() { g.held["/by-hand"], g.pinned["/by-hand"] = fileSize, true })
		c.want(5*time.Minute, schedule.Done)
		c.change(func() { g.held["/own"], g.pinned["/own"] = 0, false })
		c.want(5*time.Second, schedule.Running)
		c.want(2*time.Minute, schedule.Done)
		g.wantPinned("/own", true)

		c.want(5*time.Minute, schedule.Ended)
		g.wantPinned("/own", false)
		g.wantPinned("/both", true)

		g.stop()
		c.change(func() { c.lists = nil })
		g.start()
		time.Sleep(time.Second)
		g.wantPinned("/both", false)
		g.wantPinned("/by-hand", true)
	})
}

func TestFailuresAreTriedAgainAndHoldUpNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCampus(t, "now", "/missing", "/silent", "/1")
		c.gateway("north")
		status := c.want(2*time.Hour, schedule.Failed)
		for i, want := range []string{"404 (given up", "sent nothing for two minutes", ""} {
			if got := status.URLs[i].Gateways[0]; !strings.Contains(got.Problem, want) || (got.State == schedule.Done) != (want == "") {
				t.Errorf("URL %d: %+v", i+1, got)
			}
		}
		c.change(func() {
			if c.tries["/missing"] != maxTries {
				t.Errorf("it was tried %d times", c.tries["/missing"])
			}
		})
	})
}
