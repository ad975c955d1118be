package relay

import (
	"context"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
)

// InMemory is a Reader of bytes that are all at hand.
type InMemory struct {
	Data   []byte
	Source fetch.Source
}

func (m InMemory) Read(_ context.Context, want fetch.Span) ([]byte, fetch.Source, error) {
	return want.In(0, m.Data), m.Source, nil
}

// InMemoryMedia is InMemory for part of a video, which is then noted as playing.
type InMemoryMedia struct {
	InMemory
	Of cachestore.Video
}

// Video returns Of.
func (m InMemoryMedia) Video() cachestore.Video { return m.Of }
