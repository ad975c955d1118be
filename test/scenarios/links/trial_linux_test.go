package links

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/gofrs/flock"

	. "github.com/potluck-cache/potluck/test/labtest"
)

const (
	lectureSegments = 15
	// settle is how long a viewer's Potluck has been attached when the viewer comes.
	settle = 2 * time.Second
	// headStart lets a first fetcher read the playlists and ask for its first segment.
	headStart = 3 * time.Second
	// longestBurst bounds the wait for a crowd to fill its buffers.
	longestBurst = 10 * time.Second
	// afterwards lets audits end, so that they are counted.
	afterwards = time.Second
)

// trial is what the sandbox needs to run one case.
type trial struct {
	Binary, Logs string
	Seed         uint64
	// Lock is held by a case while it needs the processors.
	Lock string
	// Result is the file that gets the outcome.
	Result string
}

// side is the outcome on one of the two networks.
type side struct {
	Viewers []playback
	Origin  cost
	// These are bytes of IP packets.
	Uplink, LaptopsSent int64
	Error               string
}

type outcome struct {
	Direct, Potluck side
	// FromPeers is what the viewers' clients count as such.
	FromPeers int64
}

// audience is the players on one network.
type audience struct {
	network *network
	origin  *nginx
	first   *player
	viewers []*player

	before side
	cancel context.CancelFunc
	ended  chan struct{}
	err    error
}

// run plays a case on two like networks, of which one has Potluck.
func (tr trial) run(t testing.TB, c linkCase) (result outcome) {
	processors := flock.New(tr.Lock)
	Check(t, processors.Lock())
	defer processors.Unlock()
	enterSandbox(t)
	site := newSite(t)
	if c.file {
		site.publish(filePath, site.noise(fileSize))
	} else {
		site.publishLecture(lectureSegments)
	}

	through := tr.newAudience(t, "potluck", c, site)
	campus := newCampus(through.network, site, tr.Binary, tr.Logs)
	fill(campus, c)
	var clients []*member
	through.seat(c, func(h *host) *player {
		clients = append(clients, campus.client(h))
		return clients[len(clients)-1].player()
	})
	direct := tr.newAudience(t, "direct", c, site)
	direct.seat(c, func(h *host) *player { return newPlayer(h, site, site.caFile(), nil) })

	// The two start apart, so that neither takes the other's processor.
	direct.begin(c, tr.Seed)
	time.Sleep(settle)
	direct.awaitLull(c)
	through.begin(c, tr.Seed)
	through.awaitLull(c)
	Check(t, processors.Unlock())
	<-through.ended
	direct.awaitComparison(through)
	time.Sleep(afterwards)

	for _, client := range clients[len(clients)-c.viewers:] {
		result.FromPeers += client.status().Client.Served["peer"]
	}
	campus.stop()
	result.Direct, result.Potluck = direct.result(), through.result()
	return result
}

// fill starts the gateway and the holders, before the links are slowed.
func fill(campus *campus, c linkCase) {
	if c.gateway {
		campus.gateway()
	}
	for i, h := range c.holders {
		client := campus.client(campus.laptop(fmt.Sprint("holder", i), h.link), h.flags...)
		Check(campus.t, client.player().watch(campus.t.Context(), h.rendition, time.Hour))
	}
	if len(c.holders) > 0 {
		campus.restartMaster() // or the holders' claims, which last a minute, would lead the viewer to them
		campus.awaitHoldings(len(c.holders))
	}
}

func (tr trial) newAudience(t testing.TB, name string, c linkCase, site *site) *audience {
	n := newNetwork(t, name, c.uplink, c.isolation)
	return &audience{network: n, origin: site.serve(n.origin, tr.Logs, c.http1), ended: make(chan struct{})}
}

// seat slows the links before it makes the players, so that no viewer's client has seen a faster network.
func (a *audience) seat(c linkCase, playerOn func(*host) *player) {
	var first *host
	if c.first != nil {
		first = a.network.laptop("first", c.first.link)
		if c.first.fromOrigin != (shape{}) {
			a.network.detour(first, c.first.fromOrigin)
		}
	}
	var laptops []*host
	for i := range c.viewers {
		laptops = append(laptops, a.network.laptop(fmt.Sprint("viewer", i), wifi))
	}
	a.network.applyShapes()
	if first != nil {
		a.first = playerOn(first)
	}
	for _, laptop := range laptops {
		a.viewers = append(a.viewers, playerOn(laptop))
	}
}

// begin returns once the viewers have come.
func (a *audience) begin(c linkCase, seed uint64) {
	a.before.Origin = a.origin.written()
	a.before.Uplink, a.before.LaptopsSent = a.network.traffic()
	a.network.startDozing(seed)
	ctx, cancel := context.WithTimeout(a.network.t.Context(), longestRun)
	a.cancel = cancel
	play := func(p *player) error {
		if c.file {
			return p.download(ctx, c.rendition)
		}
		return p.watch(ctx, c.rendition, maxBuffered)
	}
	var first, viewers sync.WaitGroup
	if a.first != nil {
		first.Go(func() { play(a.first) }) // it is cut short
		time.Sleep(headStart)
	}
	errs := make([]error, len(a.viewers))
	for i, p := range a.viewers {
		viewers.Go(func() { errs[i] = play(p) })
	}
	go func() {
		viewers.Wait()
		if !errors.Is(ctx.Err(), context.Canceled) {
			a.err = errors.Join(errs...)
		}
		cancel()
		first.Wait()
		close(a.ended)
	}()
}

// awaitLull waits while the viewers need the processors: one for its start, a crowd until its buffers are full.
func (a *audience) awaitLull(c linkCase) {
	if c.file {
		<-a.ended
		return
	}
	enough, limit := 1, time.Second
	if c.viewers > 1 {
		enough, limit = int(maxBuffered/segmentDuration), longestBurst
	}
	busy := func(p playback) bool { return len(p.Segments) < enough }
	for end := time.Now().Add(limit); time.Now().Before(end) && slices.ContainsFunc(a.seen(), busy); {
		time.Sleep(50 * ms)
	}
}

// awaitComparison waits for the viewers to end, or cuts them short once each has stalled more than any of the other's.
func (a *audience) awaitComparison(other *audience) {
	worst := worstOf(other.seen())
	notWorse := func(p playback) bool { return p.Stalls <= worst.Stalls || p.Stalled <= worst.Stalled }
	for slices.ContainsFunc(a.seen(), notWorse) {
		select {
		case <-a.ended:
			return
		case <-time.After(100 * ms):
		}
	}
	a.cancel()
	<-a.ended
}

func (a *audience) seen() (playbacks []playback) {
	for _, p := range a.viewers {
		playbacks = append(playbacks, p.seen())
	}
	return playbacks
}

func (a *audience) result() side {
	uplink, laptops := a.network.traffic()
	s := side{Viewers: a.seen(), Uplink: uplink - a.before.Uplink, LaptopsSent: laptops - a.before.LaptopsSent}
	s.Origin = a.origin.writtenSince(a.before.Origin)
	if a.err != nil {
		s.Error = a.err.Error()
	}
	return s
}
