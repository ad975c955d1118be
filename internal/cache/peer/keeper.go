package peer

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/cache/eviction"
)

const (
	// giftsADay is in KiB, for each member, so that nobody can flush a gateway's disk.
	giftsADay = 8 << 20
	// leastCharge, in KiB, bounds how many questions and tiny chunks that is.
	leastCharge    = 64
	maxGiftsAtOnce = 16
	slowestGift    = 30 * time.Second // for a chunk
	spareTitle     = "A spare copy"
)

var errGivenEnough = errors.New("this member has given enough for today")

// Keeper takes spare copies on a gateway, which stays up when their givers sleep. A giver chooses
// the ids, so a spare is filed apart from the gateway's own videos. It leaves only
// as a peer's chunks do: with its witness's receipt, to be audited by whoever plays it.
type Keeper struct {
	peers   *Client
	budgets *lru.Map[string, *rate.Limiter]
	kept    atomic.Int64

	mu       sync.Mutex
	demand   eviction.Demand
	arriving map[cachestore.ObjectID]bool
}

// NewKeeper returns a Keeper that takes the witnesses that peers trusts.
func NewKeeper(peers *Client) *Keeper {
	return &Keeper{peers: peers, budgets: lru.New[string, *rate.Limiter](rememberedPeople), arriving: map[cachestore.ObjectID]bool{}}
}

// Kept counts the bytes taken.
func (k *Keeper) Kept() int64 { return k.kept.Load() }

func spareNote(id cachestore.ObjectID) string { return "spare " + hex.EncodeToString(id[:]) }

// spareOf returns the id under which an object's spare is filed.
func spareOf(store *cachestore.Store, id cachestore.ObjectID) (spare cachestore.ObjectID, held bool) {
	note, _ := store.Note(spareNote(id))
	return spare, copy(spare[:], note) == len(spare)
}

func (k *Keeper) charge(member string, bytes int64) bool {
	budget := k.budgets.Ensure(member, func() *rate.Limiter { return rate.NewLimiter(giftsADay/(24*60*60), giftsADay) })
	return budget.AllowN(time.Now(), int(max(bytes>>10, leastCharge)))
}

// wants counts the member as one of the video's viewers.
func (k *Keeper) wants(store *cachestore.Store, member string, video coordinator.Key) bool {
	if !k.charge(member, 0) {
		return false
	}
	if _, held := store.Video(coordinator.SpareID(video)); held {
		return true
	}
	viewer := coordinator.KeyOf(member)
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.demand.See(binary.BigEndian.Uint64(video[:]), binary.BigEndian.Uint32(viewer[:]))
}

// admit lets one member at a time give an object, since a crowd would all send the same bytes.
func (k *Keeper) admit(id cachestore.ObjectID) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.arriving[id] || len(k.arriving) == maxGiftsAtOnce {
		return false
	}
	k.arriving[id] = true
	return true
}

func (k *Keeper) dismiss(id cachestore.ObjectID) {
	k.mu.Lock()
	defer k.mu.Unlock()
	delete(k.arriving, id)
}

// serveSpare takes chunk frames for the object, whose length is the span's end.
// With no body, it only says whether they would be wanted.
func (s *Server) serveSpare(w http.ResponseWriter, r *http.Request, want wanted) {
	var video coordinator.Key
	switch k := s.Keeper; {
	case video.UnmarshalText([]byte(r.URL.Query().Get("video"))) != nil:
		http.Error(w, "a video's key is needed", http.StatusBadRequest)
	case k == nil || !k.wants(s.Store, want.member, video):
		http.Error(w, "no spare is wanted", http.StatusGone)
	case r.ContentLength == 0:
	case !k.admit(want.id):
		http.Error(w, "busy", http.StatusTooManyRequests)
	default:
		defer k.dismiss(want.id)
		if err := k.keep(s.Store, video, want, r.Body, http.NewResponseController(w)); err != nil {
			s.Log.Debug("a spare was not taken", "member", want.member, "cause", err)
			http.Error(w, "the spare was not taken", http.StatusGone)
		}
	}
}

func (k *Keeper) keep(store *cachestore.Store, video coordinator.Key, gift wanted, frames io.Reader, control *http.ResponseController) error {
	name := cachestore.Video{ID: coordinator.SpareID(video), Title: spareTitle}
	object := store.Object(name, cachestore.ObjectSpec{Name: spareNote(gift.id), Length: gift.span.End, Label: "spare", Extension: ".bin"})
	defer object.Close()
	buf := chunks.GetBuffer()
	defer chunks.PutBuffer(buf)
	for filed := false; ; filed = true {
		control.SetReadDeadline(time.Now().Add(slowestGift))
		if _, err := io.ReadFull(frames, buf[:1]); err == io.EOF {
			return nil
		} else if err != nil || buf[0] != frameChunk {
			return fmt.Errorf("%w: it has no frame", errors.Join(errBadChunk, err))
		}
		chunk, data, err := readChunk(frames, buf)
		if err == nil && !k.charge(gift.member, chunk.Len()) {
			err = errGivenEnough
		}
		if err == nil {
			err = k.peers.checkReceipt(gift.id, chunk)
		}
		if err == nil {
			err = object.Put(chunk, data)
		}
		if id := object.ID(); err == nil && !filed {
			err = errors.Join(object.SetNote(spareNote(gift.id), id[:]), store.SetShared(name.ID, true))
		}
		if err != nil {
			return err
		}
		k.kept.Add(chunk.Len())
	}
}
