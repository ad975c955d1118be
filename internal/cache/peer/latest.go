package peer

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"net/http"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// An object's id depends on the origin's answer. A viewer whose link may work only once
// must know before it asks the origin whether a peer has everything, so it asks by resource.

// Latest is what a holder has of its newest version of a resource. It does not name the object, so it gives no access.
type Latest struct {
	Spans  []byterange.Span `json:"spans"`
	Length int64            `json:"length"`
}

func resourceKey(resource string) cachestore.ObjectID {
	return cachestore.ObjectID(member.Hash("latest " + resource))
}

func latestNote(key cachestore.ObjectID) string { return "latest " + hex.EncodeToString(key[:]) }

// SetLatest records the object with which AskLatest is answered for a resource.
func SetLatest(store *cachestore.Store, resource string, object *cachestore.Object, length int64) error {
	id, name := object.ID(), latestNote(resourceKey(resource))
	value := binary.BigEndian.AppendUint64(id[:], uint64(length))
	if stored, _ := store.Note(name); bytes.Equal(stored, value) {
		return nil
	}
	return object.SetNote(name, value)
}

func (s *Server) serveLatest(w http.ResponseWriter, _ *http.Request, want wanted) {
	var latest Latest
	if note, _ := s.Store.Note(latestNote(want.id)); len(note) == idSize+8 {
		if object := s.FindShared(cachestore.ObjectID(note)); object != nil {
			held := chunks.Held(object, want.span)
			latest = Latest{Spans: held[:min(len(held), maxOfferSpans)], Length: int64(binary.BigEndian.Uint64(note[idSize:]))}
			object.Close()
		}
	}
	member.WriteJSON(w, http.StatusOK, latest)
}

// AskLatest returns what a holder has of span. A failure is not held against it, since earlier releases lack the route.
func (c *Client) AskLatest(ctx context.Context, from member.Contact, resource string, span byterange.Span) (Latest, error) {
	return member.Get[Latest](ctx, c.members, from, route(resourceKey(resource), "latest", span), maxOfferBytes)
}
