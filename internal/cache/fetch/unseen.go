package fetch

import (
	"slices"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
)

// maxUnseenCells is a gigabyte of video. Bytes that are forgotten count as the disk's, and go unaudited.
const maxUnseenCells = 4096

// unseen is bytes that a peer sent and that no player has had yet, because they were fetched
// ahead or came with a larger chunk. When one does, they count as the peer's and may be audited.
type unseen struct {
	Span
	chunk   cachestore.Chunk
	holders int
}

type cell struct {
	object cachestore.ObjectID
	index  int64
}

func cellAt(object cachestore.ObjectID, offset int64) cell {
	return cell{object, offset / cachestore.ChunkSize}
}

func without(runs []unseen, span Span) (rest []unseen) {
	for _, run := range runs {
		before, after := run, run
		before.End, after.Start = min(run.End, span.Start), max(run.Start, span.End)
		rest = append(rest, slices.DeleteFunc([]unseen{before, after}, func(u unseen) bool { return u.Len() <= 0 })...)
	}
	return rest
}

// arrive notes a chunk that is about to be stored. The origin's own replaces whatever a peer sent.
func (e *errand) arrive(chunk cachestore.Chunk) {
	key := cellAt(e.object.ID(), chunk.Start)
	if _, known := e.unseen.Get(key); !known && len(chunk.Receipt) == 0 {
		return
	}
	fresh := []unseen{{chunks.SpanOf(chunk), chunk, int(e.holders.Load())}}
	for _, held := range chunks.Held(e.object, chunks.SpanOf(chunk)) {
		fresh = without(fresh, held)
	}
	e.unseen.Update(key, func(runs []unseen) []unseen {
		if len(chunk.Receipt) == 0 {
			return without(runs, chunks.SpanOf(chunk))
		}
		for _, run := range fresh {
			runs = append(without(runs, run.Span), run)
		}
		return runs
	})
}

// hand returns the part of data, which starts at offset, that has one source, and that source.
func (e *errand) hand(offset int64, data []byte, source Source) ([]byte, Source) {
	if source == Origin || e.speculative {
		return data, source
	}
	span, key := Span{Start: offset, End: offset + int64(len(data))}, cellAt(e.object.ID(), offset)
	var first unseen
	if runs, _ := e.unseen.Get(key); len(runs) > 0 {
		e.unseen.Update(key, func(runs []unseen) []unseen {
			for _, run := range runs {
				if run.Has(offset) {
					first, span.End = run, min(span.End, run.End)
				} else if run.Start > offset {
					span.End = min(span.End, run.Start)
				}
			}
			return without(runs, span)
		})
	}
	data = data[:span.Len()]
	if first.Len() > 0 {
		e.sample(first, offset, data)
		return data, Peer
	}
	if source == Disk {
		e.object.Reused(len(data))
	}
	return data, source
}
