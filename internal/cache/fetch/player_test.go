package fetch

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/choice"
)

const (
	segmentTime = 4 * time.Second
	fullBuffer  = 30 * time.Second
)

// playback is what a viewer had of a stream.
type playback struct {
	start, stalled time.Duration
	// closest is the least that was left in the buffer when a segment came.
	closest time.Duration
}

// play asks for each segment as soon as its buffer has room, and starts with the first.
func play(segments int, get func(position int64)) playback {
	began := time.Now()
	get(0)
	had := playback{start: time.Since(began), closest: fullBuffer}
	runsOut := time.Now().Add(segmentTime)
	for position := range int64(segments - 1) {
		time.Sleep(time.Until(runsOut) - fullBuffer + segmentTime)
		get(position + 1)
		left := time.Until(runsOut)
		had.closest = min(had.closest, left)
		had.stalled += max(0, -left)
		runsOut = runsOut.Add(segmentTime + max(0, -left))
	}
	return had
}

func playDirect(origin *link, segments int, size int64) playback {
	origin.epoch = time.Now()
	return play(segments, func(int64) {
		answer, _ := origin.origin(context.Background(), Span{End: size})
		io.CopyN(io.Discard, answer.Body, size)
	})
}

// play goes through the Fetcher as a site handler does. Each segment is the start of the film.
func (b *bench) play(origin *link, segments int, size int64) playback {
	origin.epoch = time.Now()
	for _, m := range b.members {
		m.link.epoch = origin.epoch
	}
	buffers := choice.NewBuffers()
	return play(segments, func(position int64) {
		item := b.item(origin.origin)
		item.Resource = fmt.Sprint("segment ", position)
		item.Object = cachestore.ObjectSpec{Name: item.Resource, Length: size}
		item.Segment, item.Repeatable = &coordinator.Part{Rendition: "high", Position: position}, true
		item.Need = Need{Asked: time.Now(), Duration: segmentTime, Buffered: buffers.Level("high", position)}
		lock := b.Lookup(b.t.Context(), item.request(), AskAndClaim)
		var r *Reader
		if lock.Elsewhere() {
			origin.roundTrip(b.t.Context())
			r = lock.Open(item)
		} else {
			answer, _ := origin.origin(b.t.Context(), item.whole())
			r = lock.Open(item)
			r.Adopt(answer)
		}
		defer r.Close()
		b.watch(r, item.whole())
		buffers.Sent("high", position, position+1, segmentTime)
	})
}

func holderOver(id string, rate float64, delay time.Duration, pauses ...pause) *fakeMember {
	return &fakeMember{id: id, holds: wholeFilm, listed: true, link: link{rate: rate, delay: delay, pauses: pauses}}
}

func dozing(length, every time.Duration) (pauses []pause) {
	for from := every; from < 5*time.Minute; from += every {
		pauses = append(pauses, pause{from, from + length})
	}
	return pauses
}

func (b *bench) openAlone(origin originFunc) *Reader {
	r := b.open(origin)
	r.AvoidPeers()
	return r
}
