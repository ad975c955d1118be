// Package spares keeps copies of popular videos on a gateway, which stays up when laptops sleep.
// A client's Sender pushes what it has lately stored, and the gateway's Receiver decides what to keep.
package spares

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const (
	// sendEvery is short because a laptop is often shut soon after its video ends.
	sendEvery         = 30 * time.Second
	findGatewaysEvery = 5 * time.Minute
	// maxPending bounds the objects that wait for a gateway.
	maxPending = 4096
	askTimeout = 5 * time.Second
	// pushTimeout ends one request. The next round takes up what is left.
	pushTimeout = 2 * time.Minute
)

// lengths holds those of one video's objects.
type lengths map[cachestore.ObjectID]int64

// Directory knows which gateway keeps a video's spare. A *coordinator.Member does.
type Directory interface {
	Online() bool
	FindKeepers(context.Context) error
	KeeperOf(videoID string) (coordinator.Holder, bool)
}

// Sender offers a gateway what a client has lately stored. It pushes, so it also works from behind a firewall.
type Sender struct {
	Server    *peer.Server
	Peers     *peer.Client
	Directory Directory

	mu      sync.Mutex
	pending map[string]lengths // by video
	objects int
}

// Note says that an object has grown.
func (s *Sender) Note(videoID string, object cachestore.ObjectID, length int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, noted := s.pending[videoID][object]; noted || s.objects == maxPending {
		return
	}
	if s.pending == nil {
		s.pending = map[string]lengths{}
	}
	if s.pending[videoID] == nil {
		s.pending[videoID] = lengths{}
	}
	s.pending[videoID][object] = length
	s.objects++
}

// Run makes rounds until ctx ends. An idle client asks its parent nothing.
func (s *Sender) Run(ctx context.Context) {
	var found time.Time
	for wait.For(ctx, wait.Jitter(sendEvery)) {
		if !s.hasPending() || !s.Directory.Online() {
			continue
		}
		if time.Since(found) > findGatewaysEvery {
			if err := s.Directory.FindKeepers(ctx); err != nil {
				continue
			}
			found = time.Now()
		}
		s.SendPending(ctx)
	}
}

func (s *Sender) hasPending() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.objects > 0
}

// SendPending makes one round. What could not be sent for a passing reason waits for the next.
func (s *Sender) SendPending(ctx context.Context) {
	s.mu.Lock()
	round := s.pending
	s.pending, s.objects = nil, 0
	s.mu.Unlock()
	for videoID, objects := range round {
		gateway, found := s.Directory.KeeperOf(videoID)
		if !found || !s.Server.Open() {
			continue
		}
		err := s.sendVideo(ctx, member.Contact(gateway), member.Hash(videoID), objects)
		if errors.Is(err, peer.ErrUnwanted) {
			continue
		}
		for id, length := range objects {
			s.Note(videoID, id, length)
		}
	}
}

// sendVideo removes from objects those that it is done with.
func (s *Sender) sendVideo(ctx context.Context, to member.Contact, video member.Key, objects lengths) error {
	asked := false
	for id, length := range objects {
		if object := s.Server.FindPublic(id); object != nil {
			err := s.push(ctx, to, peer.Spare{Video: video, Object: id, Length: length}, object, !asked)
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

// push sends the parts of one object that the gateway lacks.
func (s *Sender) push(ctx context.Context, to member.Contact, spare peer.Spare, object *cachestore.Object, askFirst bool) error {
	asking, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	if askFirst {
		if err := s.Peers.ProposeSpare(asking, to, spare); err != nil {
			return err
		}
	}
	whole := byterange.Span{End: spare.Length}
	theirs, err := s.Peers.GetOffer(asking, to, spare.Object, whole)
	if err != nil {
		return err
	}
	var lacking []byterange.Span
	for _, held := range chunks.Held(object, whole) {
		lacking = append(lacking, held.Without(theirs.Spans...)...)
	}
	if len(lacking) == 0 {
		return nil
	}
	spare.Summary = object.VideoSummary() // read after the spans, so that it covers them
	pushing, cancel := context.WithTimeout(ctx, pushTimeout)
	defer cancel()
	return s.Peers.PushSpare(pushing, to, spare, func(ctx context.Context, frames io.Writer) error {
		return s.Server.WriteWhileIdle(ctx, frames, object, lacking)
	})
}
