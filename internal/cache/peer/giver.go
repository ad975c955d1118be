package peer

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const (
	// giveEvery is short because a laptop is often shut soon after its video ends.
	giveEvery        = 30 * time.Second
	findKeepersEvery = 5 * time.Minute
	// maxUngiven bounds the objects that wait for a gateway.
	maxUngiven     = 4096
	askKeeperLimit = 5 * time.Second
	// giftLimit ends one request. The next round takes up what is left.
	giftLimit = 2 * time.Minute
)

var errUnwanted = errors.New("the gateway wants no spare of this video")

// lengths holds those of one video's objects.
type lengths map[cachestore.ObjectID]int64

// Keepers knows which gateway keeps a video's spare. A coordinator.Member does.
type Keepers interface {
	Online() bool
	FindKeepers(context.Context) error
	KeeperOf(videoID string) (coordinator.Holder, bool)
}

// Giver offers a gateway what a client has lately stored. It pushes, so it also works from behind a firewall.
type Giver struct {
	Server  *Server
	Peers   *Client
	Keepers Keepers

	mu      sync.Mutex
	ungiven map[string]lengths // by video
	objects int
}

// Note says that an object has grown.
func (g *Giver) Note(videoID string, object cachestore.ObjectID, length int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if _, noted := g.ungiven[videoID][object]; noted || g.objects == maxUngiven {
		return
	}
	if g.ungiven == nil {
		g.ungiven = map[string]lengths{}
	}
	if g.ungiven[videoID] == nil {
		g.ungiven[videoID] = lengths{}
	}
	g.ungiven[videoID][object] = length
	g.objects++
}

// Run makes rounds until ctx ends. An idle client asks its parent nothing.
func (g *Giver) Run(ctx context.Context) {
	var found time.Time
	for wait.For(ctx, wait.Jitter(giveEvery)) {
		if !g.due() || !g.Keepers.Online() {
			continue
		}
		if time.Since(found) > findKeepersEvery {
			if g.Keepers.FindKeepers(ctx) != nil {
				continue
			}
			found = time.Now()
		}
		g.Give(ctx)
	}
}

func (g *Giver) due() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.objects > 0
}

// Give makes one round. What could not be given for a passing reason waits for the next.
func (g *Giver) Give(ctx context.Context) {
	g.mu.Lock()
	round := g.ungiven
	g.ungiven, g.objects = nil, 0
	g.mu.Unlock()
	for videoID, objects := range round {
		keeper, found := g.Keepers.KeeperOf(videoID)
		if !found || !g.Server.Open() {
			continue
		}
		if err := g.giveVideo(ctx, keeper, coordinator.KeyOf(videoID), objects); !errors.Is(err, errUnwanted) {
			for id, length := range objects {
				g.Note(videoID, id, length)
			}
		}
	}
}

// giveVideo removes from objects those that it is done with.
func (g *Giver) giveVideo(ctx context.Context, to coordinator.Holder, video coordinator.Key, objects lengths) error {
	key, _ := video.MarshalText()
	asked := false
	for _, id := range slices.Collect(maps.Keys(objects)) {
		if object := g.Server.findShared(id); object != nil {
			gift := gift{Giver: g, to: to, object: object, whole: byterange.Span{End: objects[id]}, query: "&video=" + string(key)}
			err := gift.offer(ctx, !asked)
			object.Close()
			if err != nil {
				return err
			}
			asked = true
		}
		delete(objects, id)
	}
	return nil
}

// gift is one object on its way to a gateway.
type gift struct {
	*Giver
	to     coordinator.Holder
	object *cachestore.Object
	whole  byterange.Span
	query  string
}

func (g gift) offer(ctx context.Context, askFirst bool) error {
	asking, cancel := context.WithTimeout(ctx, askKeeperLimit)
	defer cancel()
	if askFirst {
		if err := g.post(asking, nil); err != nil {
			return err
		}
	}
	theirs, err := askJSON[Offer](asking, g.Peers, g.to, g.object.ID(), "offer", g.whole)
	lacking := without(chunks.Held(g.object, g.whole), theirs.Spans)
	if err != nil || len(lacking) == 0 {
		return err
	}
	ctx, cancel = context.WithTimeout(ctx, giftLimit)
	defer cancel()
	body, frames := io.Pipe()
	written := make(chan error, 1)
	go func() {
		written <- g.write(ctx, frames, lacking)
		frames.Close()
	}()
	err = g.post(ctx, body)
	cancel()
	body.Close()
	return errors.Join(err, <-written)
}

func (g gift) post(ctx context.Context, frames io.Reader) error {
	answer, err := g.Peers.call(ctx, http.MethodPost, g.to, g.object.ID(), "spare", g.whole, g.query, frames)
	if err == nil {
		answer.Close()
	}
	return err
}

// write stops for a peer, whose viewer is waiting.
func (g gift) write(ctx context.Context, to io.Writer, spans []byterange.Span) error {
	buf := chunks.GetBuffer()
	defer chunks.PutBuffer(buf)
	for _, span := range spans {
		for span.Len() > 0 {
			if len(g.Server.allowed.Load().uploads) > 0 || !g.Server.Open() {
				return ErrBusy
			}
			chunk, data, ok := g.Server.receipted(g.object.ID(), g.object, span.Start, buf)
			if !ok {
				break
			}
			to.Write(chunkHead(chunk)) // an error shows again below
			if err := g.Server.send(ctx, data, to); err != nil {
				return err
			}
			span.Start = chunk.End
		}
	}
	return nil
}
