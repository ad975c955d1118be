package peer

import (
	"context"
	"crypto/sha256"
	"net/http"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/member"
)

// Viewers who start a little apart name different holders of the same chunks. A feed then asks the second
// holder what it would send, and reuses the frames that it has of the first only if they are the very same.

const maxHeads = 64

// heads has, for each chunk that a holder would send, the SHA-256 of its frame up to the data.
type heads struct {
	Digests [][]byte `json:"digests"`
}

func (s *Server) serveHeads(w http.ResponseWriter, r *http.Request, want wanted) {
	if sender, _ := s.Identity.Sender(r); sender.Role != member.RoleGateway {
		http.Error(w, "only a gateway may ask", http.StatusForbidden)
		return
	}
	var answer heads
	if object := s.FindPublic(want.id); object != nil {
		defer object.Close()
		buf := chunks.GetBuffer()
		defer chunks.PutBuffer(buf)
		for span := want.span; span.Len() > 0 && len(answer.Digests) < maxHeads; {
			chunk, _, ok := s.readWithReceipt(want.id, object, span.Start, buf)
			if !ok {
				break
			}
			digest := sha256.Sum256(chunkHead(chunk))
			answer.Digests = append(answer.Digests, digest[:])
			span.Start = chunk.End
		}
	}
	member.WriteJSON(w, http.StatusOK, answer)
}

// reuse starts a pull with the chunks that other sources have sent, for as long as its own source has the same.
func (f *Feed) reuse(ctx context.Context, p *pull) {
	others := f.sentByOthers(p)
	if !slices.ContainsFunc(others, func(chunk *fedChunk) bool { return chunk.Has(p.rest.Start) }) {
		return
	}
	offered, err := member.Get[heads](ctx, f.sources, member.Contact{ID: p.key.source}, route(p.key.object, "heads", p.rest), maxOfferBytes)
	if err != nil {
		return // the request for the chunks finds out why
	}
	for _, digest := range offered.Digests {
		i := slices.IndexFunc(others, func(chunk *fedChunk) bool { return chunk.Has(p.rest.Start) && chunk.matches(digest) })
		if i < 0 || p.rest.Len() <= 0 {
			return
		}
		same := others[i]
		f.update(p, func() {
			f.keep(&fedChunk{Span: same.Span, pull: p, arrived: time.Now(), frame: same.frame, filled: len(same.frame)})
			p.rest.Start = same.End
		})
	}
}

// sentByOthers returns the whole chunks of a pull's span that are kept for other sources.
func (f *Feed) sentByOthers(p *pull) (found []*fedChunk) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, chunk := range f.kept {
		key, whole := chunk.pull.key, chunk.filled == len(chunk.frame) && !chunk.malformed
		if key.object == p.key.object && key.source != p.key.source && whole && chunk.End > p.rest.Start && chunk.Start < p.rest.End {
			found = append(found, chunk)
		}
	}
	return found
}

// matches checks the data too, or one source's lie would be held against another.
func (c *fedChunk) matches(headDigest []byte) bool {
	dataStart := len(c.frame) - int(c.Len())
	place, _ := readPlace(c.frame[1:])
	head := sha256.Sum256(c.frame[:dataStart])
	return slices.Equal(head[:], headDigest) && sha256.Sum256(c.frame[dataStart:]) == place.Digest
}
