package peer

import (
	"context"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// Offer is what one holder has of an object, and how busy it is.
type Offer struct {
	Spans   []byterange.Span `json:"spans"`
	Uploads int              `json:"uploads"`
}

func (s *Server) serveOffer(w http.ResponseWriter, _ *http.Request, want wanted) {
	offer := Offer{Uploads: len(s.limit.Load().uploads)}
	for _, object := range s.copiesOf(want.id) {
		held := chunks.Held(object, want.span)
		offer.Spans = append(offer.Spans, held[:min(len(held), maxOfferSpans-len(offer.Spans))]...)
		object.Close()
	}
	member.WriteJSON(w, http.StatusOK, offer)
}

// lateAnswer is how long an offer is still listened for after the viewer has moved on.
const lateAnswer = 2 * time.Second

// GetOffer returns what a holder has of span. A failure is not held against it.
func (c *Client) GetOffer(ctx context.Context, from member.Contact, object cachestore.ObjectID, span byterange.Span) (Offer, error) {
	offer, err := member.Get[Offer](ctx, c.members, from, route(object, "offer", span), maxOfferBytes)
	return offer, named(err)
}

// Ask is GetOffer for a viewer who is waiting: it returns ErrTooSlow after timeout. The
// request runs on for a little, so that a holder that was only late is not skipped for long.
func (c *Client) Ask(from member.Contact, object cachestore.ObjectID, span byterange.Span, timeout time.Duration) (Offer, error) {
	type result struct {
		offer Offer
		err   error
	}
	answered := make(chan result)
	gaveUp := make(chan struct{})
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), timeout+lateAnswer)
		defer cancel()
		offer, err := c.GetOffer(ctx, from, object, span)
		select {
		case answered <- result{offer, err}:
		case <-gaveUp:
			if err == nil {
				c.health.answered(from.ID, false)
			}
		}
	}()
	select {
	case r := <-answered:
		if r.err != nil {
			c.blame(from, r.err)
		}
		return r.offer, r.err
	case <-time.After(timeout):
		c.blame(from, ErrTooSlow)
		close(gaveUp)
		return Offer{}, ErrTooSlow
	}
}
