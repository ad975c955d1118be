package entries

import (
	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// Coverage is how much of some spans of a body is at hand.
type Coverage int

const (
	Removed Coverage = iota // the object has been removed
	StartMissing
	StartHeld
	AllHeld
)

func (s *Store) Coverage(m *Media, spans ...byterange.Span) Coverage {
	if m == nil {
		return Removed
	}
	object, ok := s.store.Find(m.ID())
	if !ok {
		return Removed
	}
	defer object.Close()
	return CoverageOf(object, spans)
}

func CoverageOf(object *cachestore.Object, spans []byterange.Span) Coverage {
	if object == nil {
		return Removed
	}
	for i, span := range spans {
		held := chunks.Held(object, span)
		switch {
		case len(held) == 1 && held[0] == span:
		case i > 0 || len(held) > 0 && held[0].Start == span.Start:
			return StartHeld
		default:
			return StartMissing
		}
	}
	return AllHeld
}
