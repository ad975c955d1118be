package peer

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/member/peerrelay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const (
	maxFeedRequests          = 1024
	maxFeedRequestsPerMember = 32
)

// Feed is a gateway's way to pass one member's chunks to many, so that the member's Wi-Fi carries them once. It passes
// frames on unchecked, as they come, and only as the member named would have sent them, so a receiver blames the right sender.
type Feed struct {
	relay   *peerrelay.Server
	sources *member.Client
	taken   atomic.Int64

	mu       sync.Mutex
	objects  map[feedKey]*fedObject
	kept     []*fedChunk // oldest first
	size     int
	requests map[string]int // by member
	total    int
}

type feedKey struct {
	source string
	object cachestore.ObjectID
}

// NewFeed returns a Feed that reaches its sources only over the sessions that they have with relay.
func NewFeed(connector member.Connector, relay *peerrelay.Server) *Feed {
	sources := member.NewClientWith(member.Through(connector, relay.Open), member.Pool{PerMember: 4, Total: 256})
	return &Feed{relay: relay, sources: sources, objects: map[feedKey]*fedObject{}, requests: map[string]int{}}
}

// Taken counts the media bytes that sources have sent.
func (f *Feed) Taken() int64 { return f.taken.Load() }

func (f *Feed) admit(id string) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.total >= maxFeedRequests || f.requests[id] >= maxFeedRequestsPerMember {
		return false
	}
	f.total++
	f.requests[id]++
	return true
}

// serve answers as the source's serveChunks would. It passes on the source's 429 and 409, and has neither of its own.
func (f *Feed) serve(w http.ResponseWriter, r *http.Request, want wanted) {
	query := r.URL.Query()
	key := feedKey{query.Get("from"), want.id}
	for _, own := range []string{"from", "start", "end"} {
		query.Del(own)
	}
	if !f.admit(want.member) {
		http.Error(w, "the feed is at its limit", http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	request := &feedRequest{feed: f, key: key, member: want.member, query: query, rest: want.span, to: flushingWriter{w}}
	defer request.close()
	err := request.run(r.Context())
	refusal, refused := errors.AsType[*member.StatusError](err)
	switch {
	case err == nil:
	case refused && request.started: // the source sends no more for now
	case request.started:
		panic(http.ErrAbortHandler)
	case refused && named(err) != err:
		http.Error(w, "the source declines", refusal.Status)
	default:
		http.Error(w, "the source cannot be reached", http.StatusBadGateway)
	}
}

// feedRequest is one member's request to a Feed.
type feedRequest struct {
	feed    *Feed
	key     feedKey
	member  string
	query   url.Values // for the source
	rest    byterange.Span
	to      flushingWriter
	started bool

	own      *pull // the latest that it started
	followed []*pull
	progress int // of the pull that it waits on, as last passed on
}

func (r *feedRequest) run(ctx context.Context) error {
	for r.rest.Len() > 0 {
		chunk, source, err := r.next()
		switch {
		case chunk != nil:
			err = r.sendChunk(ctx, chunk)
		case source != nil:
			err = r.await(ctx, source)
		default:
			return err
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// next returns the chunk to send, or else the pull to wait on, or else how the request's own pull ended.
func (r *feedRequest) next() (*fedChunk, *pull, error) {
	f, offset := r.feed, r.rest.Start
	f.mu.Lock()
	defer f.mu.Unlock()
	if chunk := f.objects[r.key].chunkAt(offset); chunk != nil {
		r.follow(chunk.pull)
		return chunk, nil, nil
	}
	source := f.objects[r.key].pullFor(offset, r.query.Get("claim"))
	if source == nil {
		if r.own != nil && r.own.rest.Has(offset) {
			return nil, nil, r.own.err
		}
		source = f.startPull(r.key, r.rest, r.query)
		r.own = source
	}
	r.follow(source)
	return nil, source, nil
}

// follow keeps a pull going for as long as the request lasts. feed.mu is held.
func (r *feedRequest) follow(source *pull) {
	if last := len(r.followed) - 1; !source.ended && (last < 0 || r.followed[last] != source) {
		source.followers++
		r.followed = append(r.followed, source)
		r.progress = 0
	}
}

// await returns at the pull's next change, and passes on a claimant's progress.
func (r *feedRequest) await(ctx context.Context, source *pull) error {
	changed := source.changed.Next()
	r.feed.mu.Lock()
	moved := source.ended || !source.rest.Has(r.rest.Start) || r.feed.objects[r.key].chunkAt(r.rest.Start) != nil
	progress, position := source.progress, source.position
	r.feed.mu.Unlock()
	if moved {
		return nil
	}
	if progress != r.progress && r.query.Has("claim") {
		r.progress = progress
		if err := r.write(progressFrame(position)); err != nil {
			return err
		}
	}
	select {
	case <-changed:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// sendChunk does not wait for the whole chunk, or a slow source would look silent.
func (r *feedRequest) sendChunk(ctx context.Context, chunk *fedChunk) error {
	const maxWrite = 64 << 10
	for sent := 0; sent < len(chunk.frame); {
		changed := chunk.pull.changed.Next()
		r.feed.mu.Lock()
		filled, ended := chunk.filled, chunk.pull.ended
		r.feed.mu.Unlock()
		if part := chunk.frame[sent:min(filled, sent+maxWrite)]; len(part) > 0 {
			if err := r.feed.relay.Carry(ctx, r.member, len(part)); err != nil {
				return err
			}
			if err := r.write(part); err != nil {
				return err
			}
			sent += len(part)
			continue
		}
		if ended {
			return chunk.pull.err
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	if chunk.malformed {
		return errBadChunk
	}
	r.rest.Start = chunk.End
	return nil
}

func (r *feedRequest) write(data []byte) error {
	r.started = true
	_, err := r.to.Write(data)
	return err
}

func (r *feedRequest) close() {
	http.NewResponseController(r.to.ResponseWriter).SetWriteDeadline(time.Time{})
	f := r.feed
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, source := range r.followed {
		source.followers--
		// One that is complete is left to read the end of its answer, so that its connection is used again.
		if source.followers == 0 && source.rest.Len() > 0 {
			f.endPull(source, context.Canceled)
		}
	}
	f.total--
	f.requests[r.member]--
	if f.requests[r.member] == 0 {
		delete(f.requests, r.member)
	}
}
