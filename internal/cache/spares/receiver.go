package spares

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/cache/eviction"
	"github.com/potluck-cache/potluck/internal/cache/holdings"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
)

const (
	// dailyBudget is in KiB, for each member, so that nobody can flush a gateway's disk.
	dailyBudget = 8 << 20
	// leastCharge, in KiB, bounds how many questions and tiny chunks that is.
	leastCharge     = 64
	maxBudgets      = 16384
	maxPushesAtOnce = 16
	title           = "A spare copy"
)

var errOverBudget = errors.New("this member has sent enough for today")

// Receiver takes spares on a gateway. It keeps them apart from the gateway's own videos, because it cannot
// verify their ids. They leave only as a peer's chunks do: with their receipts, to be audited by whoever plays them.
type Receiver struct {
	store   *cachestore.Store
	budgets *lru.Map[string, *rate.Limiter]
	kept    atomic.Int64

	mu       sync.Mutex
	demand   eviction.Demand
	arriving map[cachestore.ObjectID]bool
}

// NewReceiver returns a Receiver that fills store.
func NewReceiver(store *cachestore.Store) *Receiver {
	return &Receiver{store: store, budgets: lru.New[string, *rate.Limiter](maxBudgets), arriving: map[cachestore.ObjectID]bool{}}
}

// Kept counts the bytes taken.
func (r *Receiver) Kept() int64 { return r.kept.Load() }

// StoredID returns the id under which a store keeps the spare of a video.
func StoredID(videoID string) string { return coordinator.SpareID(coordinator.KeyOf(videoID)) }

// Has reports whether a spare of a video is held.
func (r *Receiver) Has(videoID string) bool {
	_, held := r.store.Video(StoredID(videoID))
	return held
}

// noteName is that of the note which leads from an object's id to its spare's.
func noteName(id cachestore.ObjectID) string { return "spare " + hex.EncodeToString(id[:]) }

// Find returns the id under which an object's spare is stored.
func (r *Receiver) Find(id cachestore.ObjectID) (spare cachestore.ObjectID, held bool) {
	note, _ := r.store.Note(noteName(id))
	copied := copy(spare[:], note)
	return spare, copied == len(spare)
}

func (r *Receiver) charge(from string, bytes int64) bool {
	budget := r.budgets.Ensure(from, func() *rate.Limiter { return rate.NewLimiter(dailyBudget/(24*60*60), dailyBudget) })
	return budget.AllowN(time.Now(), int(max(bytes>>10, leastCharge)))
}

// Wants counts a member as one of a video's viewers, and reports whether the video deserves a spare.
func (r *Receiver) Wants(from string, video member.Key) bool {
	if !r.charge(from, 0) {
		return false
	}
	if _, held := r.store.Video(coordinator.SpareID(video)); held {
		return true
	}
	viewer := member.Hash(from)
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.demand.See(binary.BigEndian.Uint64(video[:]), binary.BigEndian.Uint32(viewer[:]))
}

// begin lets one member at a time push an object, since a crowd would all send the same bytes.
func (r *Receiver) begin(id cachestore.ObjectID) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.arriving[id] || len(r.arriving) == maxPushesAtOnce {
		return false
	}
	r.arriving[id] = true
	return true
}

func (r *Receiver) end(id cachestore.ObjectID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.arriving, id)
}

// Receive stores the chunks of one push.
func (r *Receiver) Receive(from string, spare peer.Spare, next peer.NextChunk) error {
	if !r.begin(spare.Object) {
		return peer.ErrBusy
	}
	defer r.end(spare.Object)
	video := cachestore.Video{ID: coordinator.SpareID(spare.Video), Title: title}
	spec := cachestore.ObjectSpec{Name: noteName(spare.Object), Length: spare.Length, Label: "spare", Extension: ".bin"}
	object := r.store.Object(video, spec)
	defer object.Close()
	for first := true; ; first = false {
		chunk, data, err := next()
		if err == io.EOF {
			return nil
		}
		if err != nil {
			return err
		}
		if !r.charge(from, chunk.Len()) {
			return errOverBudget
		}
		if first {
			holdings.New(r.store).Merge(video.ID, holdings.Parse(spare.Summary))
		}
		if err := object.Put(chunk, data); err != nil {
			return err
		}
		if first {
			id := object.ID()
			if err := errors.Join(object.SetNote(noteName(spare.Object), id[:]), r.store.SetShared(video.ID, true)); err != nil {
				return err
			}
		}
		r.kept.Add(chunk.Len())
	}
}
