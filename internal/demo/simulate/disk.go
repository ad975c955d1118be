package simulate

import (
	"encoding/binary"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/eviction"
)

// disk is one machine's store, with numbers in place of files.
type disk struct {
	member      string
	quota, used int64
	videos      map[int]*holding
	evictable   eviction.Queue[*holding]
	// directory is nil on a machine that does not share.
	directory *coordinator.Model
	// countEvery is how often it asks about copies, and countedAt when it last did. Zero means never.
	countEvery, countedAt time.Duration
}

// holding is what a disk has of one video.
type holding struct {
	video int
	// prefix is how much of each format is held, from its start.
	prefix [len(formats)]int64
	reused int64
	last   time.Duration
	copies int
	handle eviction.Handle
}

func (h *holding) bytes() (n int64) {
	for _, held := range h.prefix {
		n += held
	}
	return n
}

func keyOf(video int) (key coordinator.Key) {
	binary.BigEndian.PutUint64(key[:], uint64(video))
	return key
}

// held returns how much of a view's video and format is here.
func (d *disk) held(v View) int64 {
	if h := d.videos[v.Video]; h != nil {
		return h.prefix[v.Format]
	}
	return 0
}

// reuse records that n held bytes saved a fetch.
func (d *disk) reuse(v View, n int64) {
	if h := d.videos[v.Video]; h != nil && n > 0 {
		h.reused += n
		h.last = v.At
		d.queue(h)
	}
}

func (d *disk) queue(h *holding) {
	d.evictable.Place(h, &h.handle, eviction.Use{Bytes: h.bytes(), Reused: h.reused, Last: time.Unix(0, int64(h.last)), Copies: h.copies})
}

// keep stores what was watched, if it can be made to fit.
func (d *disk) keep(v View) {
	more := v.Watched - d.held(v)
	if more <= 0 || v.Length > d.quota {
		return
	}
	h := d.videos[v.Video]
	if h == nil {
		h = &holding{video: v.Video}
		d.videos[v.Video] = h
		d.announce(h, true)
	}
	d.evictable.Remove(&h.handle) // it is playing
	for d.used+more > d.quota && d.evictable.Len() > 0 {
		d.countCopies(v.At)
		d.evict(d.evictable.Next())
	}
	more = min(more, d.quota-d.used)
	h.prefix[v.Format] += more
	h.last = v.At
	d.used += more
	d.queue(h)
}

func (d *disk) evict(h *holding) {
	d.evictable.Remove(&h.handle)
	delete(d.videos, h.video)
	d.used -= h.bytes()
	d.announce(h, false)
}

func (d *disk) announce(h *holding, held bool) {
	if d.directory != nil {
		d.directory.SetHeld(d.member, keyOf(h.video), held)
	}
}

func (d *disk) countCopies(now time.Duration) {
	if d.countEvery == 0 || now-d.countedAt < d.countEvery {
		return
	}
	d.countedAt = now
	for _, h := range d.evictable.Front(eviction.CountOf) {
		h.copies = d.directory.Lookup(d.member, keyOf(h.video), nil).Copies
		d.queue(h)
	}
}
