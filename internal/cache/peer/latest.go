package peer

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/cache/gate"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// An object's id depends on the origin's answer. A viewer asks by resource when that answer is not enough: its link
// may work only once, its server has an ETag of its own, or the origin states no length.

// maxLatestWait bounds how long an answer is kept back for a claim.
const maxLatestWait = 10 * time.Second

// Version is what a holder records of its newest version of a resource.
type Version struct {
	// Name is that of the object. Date is a digest of what servers that differ only in their ETags have in common.
	Name string `json:"name,omitempty"`
	Date string `json:"date,omitempty"`
	// Track is the same for the segments of one broadcast of one track, if their origin cannot be asked for a sample.
	Track string `json:"track,omitempty"`
}

// Latest is what a holder has of that version. Without a proof, it gives no access to a gated one.
type Latest struct {
	Spans  []byterange.Span `json:"spans"`
	Length int64            `json:"length"`
	Gated  bool             `json:"gated,omitempty"`
	// KeyAt is where the sample of a gated object's key starts. It is absent if no single sample will do.
	KeyAt *int64 `json:"key_at,omitempty"`
	// Name and Date are the Version's.
	Name string `json:"name,omitempty"`
	Date string `json:"date,omitempty"`
	// Proof answers the asker's, if that was of the holder's own key.
	Proof string `json:"proof,omitempty"`
	// Key is a gated object's, for an asker that has proved that of an anchor.
	Key gate.Key `json:"key,omitzero"`
	// Proved says that the holder has the Key that it was asked with.
	Proved bool `json:"-"`
}

// LatestQuestion asks a holder for a Latest.
type LatestQuestion struct {
	Resource string
	Span     byterange.Span
	// Key is that of the resource or, if Anchor is set, of that earlier segment of the same track.
	Key    gate.Key
	Anchor string
	// Claim, if set, asks the holder to answer only once it has kept or given up this promise.
	Claim *member.Key
	// Patience, if set, is how long the answer may take before other viewers skip the member.
	Patience time.Duration
}

func resourceKey(resource string) cachestore.ObjectID {
	return cachestore.ObjectID(member.Hash("latest " + resource))
}

func latestNote(key cachestore.ObjectID) string { return "latest " + hex.EncodeToString(key[:]) }

// LatestNote names the note that SetLatest writes.
func LatestNote(resource string) string { return latestNote(resourceKey(resource)) }

// SetLatest records the object with which AskLatest is answered for a resource.
func SetLatest(store *cachestore.Store, resource string, object *cachestore.Object, version Version) error {
	id, name := object.ID(), LatestNote(resource)
	text, err := json.Marshal(version)
	if err != nil {
		return err
	}
	value := append(binary.BigEndian.AppendUint64(id[:], uint64(object.Length())), text...)
	if stored, _ := store.Note(name); bytes.Equal(stored, value) {
		return nil
	}
	return object.SetNote(name, value)
}

// openLatest returns nil unless the resource's newest version is shared with some members.
func (s *Server) openLatest(key cachestore.ObjectID) (*cachestore.Object, Version) {
	const headSize = idSize + 8
	note, _ := s.Store.Note(latestNote(key))
	if len(note) < headSize {
		return nil, Version{}
	}
	object, ok := s.Store.Find(cachestore.ObjectID(note))
	if !ok {
		return nil, Version{}
	}
	if !object.Shared() || object.Access() == cachestore.Private {
		object.Close()
		return nil, Version{}
	}
	var version Version
	_ = json.Unmarshal(note[headSize:], &version) // earlier releases wrote none
	return object, version
}

func (s *Server) serveLatest(w http.ResponseWriter, r *http.Request, want wanted) {
	if claim, ok := parseKey(r.URL.Query().Get("claim")); ok {
		s.awaitPromise(r.Context(), claim, want)
	}
	object, version := s.openLatest(want.id)
	if object == nil {
		member.WriteJSON(w, http.StatusOK, Latest{})
		return
	}
	defer object.Close()
	held := chunks.Held(object, want.span)
	latest := Latest{Spans: held[:min(len(held), maxOfferSpans)], Length: object.Length(), Gated: object.Access() == cachestore.Gated}
	var own gate.Key
	if latest.Gated || want.proof != "" {
		own = gate.KeyOf(object)
	}
	if latest.Gated && own.Strong {
		latest.KeyAt = &own.At
	}
	asked, otherBroadcast := own, false
	anchor, anchored := parseKey(r.URL.Query().Get("anchor"))
	if anchored {
		asked, otherBroadcast = s.anchorKey(cachestore.ObjectID(anchor), version.Track, object.Access(), want)
	}
	proved := asked.Strong && asked.Proves(want.proof, want.member, s.Identity.ID())
	if proved {
		latest.Proof = asked.Proof(s.Identity.ID(), want.member)
	}
	if proved && anchored && latest.Gated {
		latest.Key = own
	}
	if proved || !latest.Gated && !otherBroadcast {
		latest.Name, latest.Date = version.Name, version.Date
	}
	member.WriteJSON(w, http.StatusOK, latest)
}

// anchorKey returns the key of an earlier segment of a track. otherBroadcast says that the asker's is not the one held.
func (s *Server) anchorKey(
	anchor cachestore.ObjectID, track string, access cachestore.Access, want wanted,
) (_ gate.Key, otherBroadcast bool) {
	object, version := s.openLatest(anchor)
	if object == nil {
		return gate.Key{}, false
	}
	defer object.Close()
	if track == "" || version.Track != track {
		return gate.Key{}, true
	}
	if object.Access() < access { // anyone can have the key of a free preview
		return gate.Key{}, false
	}
	key := gate.KeyOf(object)
	return key, key.Strong && want.proof != "" && !key.Proves(want.proof, want.member, s.Identity.ID())
}

// awaitPromise returns once this member is no longer fetching the bytes.
func (s *Server) awaitPromise(ctx context.Context, claim member.Key, want wanted) {
	ctx, cancel := context.WithTimeout(ctx, maxLatestWait)
	defer cancel()
	for {
		promise, changed := s.Promises.Watch(claim, want.span.Start)
		if promise == nil || !wait.Until(ctx, changed) {
			return
		}
	}
}

// AskLatest returns what a holder has of a resource. Only lateness is held against it, since earlier releases lack the route.
func (c *Client) AskLatest(ctx context.Context, holder member.Contact, q LatestQuestion) (latest Latest, err error) {
	path := route(resourceKey(q.Resource), "latest", q.Span) + c.proofFor(holder, q.Key)
	if q.Anchor != "" {
		path += "&anchor=" + keyText(member.Key(resourceKey(q.Anchor)))
	}
	if q.Claim != nil {
		path += "&claim=" + keyText(*q.Claim)
	}
	ask := func(ctx context.Context) error {
		latest, err = member.Get[Latest](ctx, c.members, holder, path, maxOfferBytes)
		return err
	}
	if q.Patience > 0 {
		c.inTime(ctx, holder, q.Patience, ask)
	} else {
		ask(ctx)
	}
	latest.Proved = q.Key.Proves(latest.Proof, holder.ID, c.identity.ID())
	return latest, err
}
