package holders

import (
	"io"
	"testing"

	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

func TestHolderIsAvoidedOnlyForItsOwnFailure(t *testing.T) {
	for err, usable := range map[error]int{ErrAbandoned: 1, io.ErrUnexpectedEOF: 0} {
		var s Offers
		s.Add(&Offer{Contact: member.Contact{ID: "holder"}, Offer: peer.Offer{Spans: []byterange.Span{{End: 100}}}})
		if s.Done("holder", 0, 10, 0, err); s.Count(10) != usable || len(s.Failures()) != 1-usable {
			t.Errorf("after %q, %d offers are left and %v are avoided", err, s.Count(10), s.Failures())
		}
	}
}
