package fetch

import (
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/holders"
)

// Request is what a site handler knows before the origin has answered.
type Request struct {
	VideoID, Resource string
	// Host names the origin, whose speed is remembered under it.
	Host string
	// Segment is set if the resource is one segment of a stream. Any other resource is a rendition by itself.
	Segment *coordinator.Part
	Want    Span
	Need    Need
	// Gated says that the bytes will probably need a key, and so cannot come from a gateway's feed.
	Gated bool
}

// Need says when a player needs some bytes. With no Duration, it needs them whenever it is waiting for them.
type Need struct {
	Asked time.Time
	// Span plays for Duration. If it is empty, the whole object does.
	Span     Span
	Duration time.Duration
	// Buffered is how long the player could play on when it asked.
	Buffered time.Duration
}

// partAt returns the directory's name for the byte at offset.
func (r Request) partAt(offset int64) coordinator.Part {
	if r.Segment != nil {
		return *r.Segment
	}
	return coordinator.Part{Rendition: r.Resource, Position: offset / cachestore.ChunkSize}
}

func (item Item) request() Request {
	return Request{
		VideoID: item.Video.ID, Resource: item.Resource, Host: item.Host, Segment: item.Segment, Want: item.whole(), Need: item.Need,
	}
}

func (r Request) rendition() holders.Rendition {
	return holders.Rendition{VideoID: r.VideoID, Name: r.partAt(0).Rendition}
}
