package crowds

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/crowd/controller"
	"github.com/potluck-cache/potluck/internal/crowd/origin"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/node"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// capacity is every server's, in bytes a second.
const capacity = 2_000_000

// Loads, in servers' worth.
const (
	calm    = 0
	crowded = 1.2
	swamped = 6
)

// pressure is the paper's pseudo client. It asks for large segments at a set
// rate and hangs up, which is load without the cost of carrying it.
type pressure struct {
	level   atomic.Uint64
	waiting atomic.Int32
}

// press starts a pressure on the origin that serves root at base.
func press(t testing.TB, root, base string) *pressure {
	filler := lab.Stream{Dir: filepath.Join(root, "filler"), Plays: 2 * time.Second, HighBytes: capacity / 2}
	Check(t, filler.WriteVideo(1))
	p := &pressure{}
	// An origin in front of a server learns of a stream from its viewers.
	for _, playlist := range []string{"master.m3u8", "high/index.m3u8"} {
		get(t, base+"/filler/"+playlist)
	}
	var asking sync.WaitGroup
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 10 * time.Second}
	asking.Go(func() {
		owed := 0.0
		for last := time.Now(); wait.For(t.Context(), 20*time.Millisecond); last = time.Now() {
			owed = min(owed+math.Float64frombits(p.level.Load())*2*time.Since(last).Seconds(), 20)
			for ; owed >= 1; owed-- {
				p.waiting.Add(1)
				asking.Go(func() {
					defer p.waiting.Add(-1)
					r, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, base+"/filler/high/0.ts", nil)
					if response, err := client.Do(r); err == nil {
						response.Body.Close()
					}
				})
			}
		}
	})
	t.Cleanup(asking.Wait)
	return p
}

func (p *pressure) set(level float64) { p.level.Store(math.Float64bits(level)) }

// network is an origin and its volunteers.
type network struct {
	*Campus
	*pressure
	t          *testing.T
	root       string
	config     func(*configs.Origin)
	origin     *lab.Publisher
	base       string
	surrogates map[string]*lab.Surrogate // by id
}

func newNetwork(t *testing.T, volunteers int, changes ...func(*configs.Origin)) *network {
	n := prepare(t)
	for range volunteers {
		n.volunteer()
	}
	return n.publish(changes...)
}

func prepare(t *testing.T) *network {
	t.Parallel()
	root := t.TempDir()
	return &network{Campus: New(t), t: t, root: root, surrogates: map[string]*lab.Surrogate{}}
}

func (n *network) volunteer(changes ...func(*configs.Surrogate)) *lab.Surrogate {
	changes = slices.Insert(changes, 0, func(c *configs.Surrogate) { c.Capacity = capacity })
	s, err := n.AddSurrogate(fmt.Sprint("surrogate", len(n.surrogates)), changes...)
	Check(n.t, err)
	n.surrogates[s.Status(n.t.Context()).Member] = s
	return s
}

// publish starts the origin. Its hold is too long to end unless a test shortens it.
func (n *network) publish(changes ...func(*configs.Origin)) *network {
	n.config = func(c *configs.Origin) {
		c.Root, c.Capacity, c.ReportInterval, c.Hold = n.root, capacity, configs.Duration(100*time.Millisecond), configs.Duration(time.Hour)
		for _, change := range changes {
			change(c)
		}
	}
	n.startOrigin()
	Check(n.t, n.origin.AwaitVolunteers(len(n.surrogates)))
	n.pressure = press(n.t, n.root, n.base)
	n.t.Cleanup(func() {
		if n.t.Failed() {
			n.t.Log("events:", kinds(n.crowd()))
		}
	})
	return n
}

func (n *network) startOrigin() {
	var err error
	n.origin, err = n.AddPublisher("publisher", 0, n.config)
	Check(n.t, err)
	n.base = "http://" + n.origin.Address
}

func shortHold(c *configs.Origin) { c.Hold = configs.Duration(time.Second) }

func steer(ways ...string) func(*configs.Origin) { return func(c *configs.Origin) { c.Steer = ways } }

func (n *network) crowd() origin.Crowd { return n.origin.Server.Crowd() }

func (n *network) until(what string, done func(origin.Crowd) bool) {
	n.t.Helper()
	await(n.t, what, func() bool { return done(n.crowd()) })
}

// await is Eventually for a condition that is costly to check.
func await(t testing.TB, what string, done func() bool) {
	t.Helper()
	Eventually(t, what, func() bool { return done() || !wait.For(t.Context(), 50*time.Millisecond) })
}

func isCDN(c origin.Crowd) bool        { return c.Mode == origin.CDN }
func isRestricted(c origin.Crowd) bool { return c.Restricted }

// raise brings the network to a state and takes the load away again, which a long hold lets it keep.
func (n *network) raise(level float64, done func(origin.Crowd) bool) {
	n.t.Helper()
	n.set(level)
	n.until("the network to grow", done)
	n.set(calm)
	n.until("the load to go", func(c origin.Crowd) bool { return c.Latest().Load < capacity/10 && n.waiting.Load() == 0 })
}

func (n *network) recruitAll() {
	n.t.Helper()
	n.raise(float64(len(n.surrogates)), func(c origin.Crowd) bool { return len(c.Surrogates) == len(n.surrogates) })
}

// at returns the URL of the origin's files on a surrogate.
func (n *network) at(s origin.Server) string { return s.URL + "/.potluck/" + n.crowd().Origin.ID }

// stream returns a small stream in the folder tv.
func (n *network) stream() lab.Stream {
	return lab.Stream{Dir: filepath.Join(n.root, "tv"), Plays: time.Second, HighBytes: 19_200}
}

func (n *network) video(segments int) lab.Stream {
	Check(n.t, n.stream().WriteVideo(segments))
	return n.stream()
}

func (n *network) write(name, text string) {
	Check(n.t, os.MkdirAll(filepath.Dir(filepath.Join(n.root, name)), 0o755))
	Check(n.t, os.WriteFile(filepath.Join(n.root, name), []byte(text), 0o644))
}

func kinds(c origin.Crowd) string {
	var all []string
	for _, event := range c.Events {
		all = append(all, string(event.Kind))
	}
	return strings.Join(all, " ")
}

func has(kind controller.Change) func(origin.Crowd) bool {
	return func(c origin.Crowd) bool {
		return slices.ContainsFunc(c.Events, func(e controller.Event) bool { return e.Kind == kind })
	}
}

var (
	following = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	staying   = &http.Client{
		Transport:     following.Transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
)

func send(t testing.TB, client *http.Client, method, url string, header ...string) Reply {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	r, err := http.NewRequestWithContext(ctx, method, url, nil)
	Check(t, err)
	for i := 0; i < len(header); i += 2 {
		r.Header.Set(header[i], header[i+1])
	}
	response, err := client.Do(r)
	Check(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	Check(t, err)
	return Reply{Response: response, Bytes: body}
}

// get follows redirects, and peek does not.
func get(t testing.TB, url string, header ...string) Reply {
	t.Helper()
	return send(t, following, http.MethodGet, url, header...)
}

func peek(t testing.TB, url string, header ...string) Reply {
	t.Helper()
	return send(t, staying, http.MethodGet, url, header...)
}

func server(r Reply) string { return r.Request.URL.Scheme + "://" + r.Request.URL.Host }

// quality names the version of segment n that a reply holds.
func quality(s lab.Stream, n int, r Reply) string {
	for _, name := range []string{"high", "low"} {
		if bytes.Equal(r.Bytes, s.Segment(name, n)) {
			return name
		}
	}
	return fmt.Sprintf("neither (%s, %d bytes)", r.Status, len(r.Bytes))
}

// startAlone starts an origin with no campus, on plain sockets.
func startAlone(t testing.TB, change func(*configs.Origin)) *node.Origin {
	publisher, err := node.StartOrigin(aloneConfig(t, change), node.Env{Log: slog.New(slog.DiscardHandler)})
	Check(t, err)
	t.Cleanup(func() { Check(t, publisher.Stop()) })
	return publisher
}

func aloneConfig(t testing.TB, change func(*configs.Origin)) configs.Origin {
	config := configs.Default[configs.Origin]()
	config.Data, config.Listen, config.Admin = t.TempDir(), "127.0.0.1:0", "127.0.0.1:0"
	change(&config)
	return config
}
