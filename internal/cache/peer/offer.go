package peer

import (
	"context"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/cache/gate"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// lateAnswer is how long a peer is still listened for after the viewer has moved on.
const lateAnswer = 2 * time.Second

// Offer is what one holder has of an object, and how busy it is.
type Offer struct {
	Spans   []byterange.Span `json:"spans"`
	Uploads int              `json:"uploads"`
	// Rate is the bytes a second that its upload limit leaves for the asker. Zero means no limit.
	Rate int64 `json:"rate,omitempty"`
	// OtherKey says that the member has an object by this id, and that its bytes give another key than the asker's.
	OtherKey bool `json:"other_key,omitempty"`
	// Claimed answers a Question about a claim that the member has.
	Claimed *Pace `json:"claimed,omitempty"`
}

// Pace is how many bytes a claimant has had from the origin, and in how long.
type Pace struct {
	Bytes  int64 `json:"bytes"`
	Millis int64 `json:"ms"`
}

// Question asks a member for an Offer. With no Object, it opens a connection and learns how busy the member is.
type Question struct {
	To     member.Contact
	Object cachestore.ObjectID
	Span   byterange.Span
	// Key opens the object if it is gated.
	Key gate.Key
	// Claim, if set, also asks how the member is getting on with the bytes that it has promised under this key.
	Claim *member.Key
	// Patience is how long the answer may take before other viewers skip the member.
	Patience time.Duration
}

func (s *Server) serveOffer(w http.ResponseWriter, r *http.Request, want wanted) {
	var offer Offer
	offer.Uploads, offer.Rate = s.limit.Load().share(want.member)
	if claim, ok := parseKey(r.URL.Query().Get("claim")); ok {
		offer.Claimed = s.Promises.paceAt(claim, want.span.Start)
	}
	for _, object := range s.copiesOf(want) {
		held := chunks.Held(object, want.span)
		offer.Spans = append(offer.Spans, held[:min(len(held), maxOfferSpans-len(offer.Spans))]...)
		object.Close()
	}
	offer.OtherKey = len(offer.Spans) == 0 && s.hasOtherKey(want)
	member.WriteJSON(w, http.StatusOK, offer)
}

// hasOtherKey lets an honest member find out that a host rule is too wide.
func (s *Server) hasOtherKey(want wanted) bool {
	if want.proof == "" {
		return false
	}
	object, ok := s.Store.Find(want.id)
	if !ok {
		return false
	}
	defer object.Close()
	return object.Shared() && object.Access() != cachestore.Private && gate.Differs(object, want.proof, want.member, s.Identity.ID())
}

// GetOffer returns what a holder has of span. A failure is not held against it.
func (c *Client) GetOffer(ctx context.Context, from member.Contact, object cachestore.ObjectID, span byterange.Span) (Offer, error) {
	return c.getOffer(ctx, Question{To: from, Object: object, Span: span})
}

func (c *Client) getOffer(ctx context.Context, q Question) (Offer, error) {
	path := route(q.Object, "offer", q.Span) + c.proofFor(q.To, q.Key)
	if q.Claim != nil {
		path += "&claim=" + keyText(*q.Claim)
	}
	offer, err := member.Get[Offer](ctx, c.members, q.To, path, maxOfferBytes)
	return offer, named(err)
}

// Ask is GetOffer for a viewer. A member that is late is skipped until it answers, and one that fails for longer.
func (c *Client) Ask(ctx context.Context, q Question) (offer Offer, err error) {
	late := c.inTime(ctx, q.To, q.Patience, func(ctx context.Context) error {
		offer, err = c.getOffer(ctx, q)
		return err
	})
	if !late && err != nil && ctx.Err() == nil {
		c.blame(q.To, err)
	}
	return offer, err
}

// inTime makes a call, and has the member skipped for as long as it is later than patience.
func (c *Client) inTime(ctx context.Context, to member.Contact, patience time.Duration, call func(context.Context) error) (late bool) {
	ctx, cancel := context.WithTimeout(ctx, patience+lateAnswer)
	defer cancel()
	blamed := make(chan struct{})
	timer := time.AfterFunc(patience, func() {
		c.blame(to, ErrTooSlow)
		close(blamed)
	})
	err := call(ctx)
	if timer.Stop() {
		return false
	}
	<-blamed
	if err == nil {
		c.health.answered(to.ID, false)
	}
	return true
}
