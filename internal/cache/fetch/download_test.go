package fetch

import (
	"context"
	"io"
	"testing"

	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
)

func TestLastReaderStopsAFillOnlyIfBytesAreStillToCome(t *testing.T) {
	for arrived, stopped := range map[int64]bool{99: true, 100: false} {
		f := &fill{span: Span{End: 100}, arrived: arrived, readers: 1}
		f.ctx, f.cancel = context.WithCancel(t.Context())
		if new(fillTable).leave(f); (f.ctx.Err() != nil) != stopped {
			t.Errorf("with %d of 100 bytes, its context says %v", arrived, f.ctx.Err())
		}
	}
}

func TestHolderIsAvoidedOnlyForItsOwnFailure(t *testing.T) {
	for err, usable := range map[error]int{errAbandoned: 1, io.ErrUnexpectedEOF: 0} {
		var s offers
		s.add(&offer{Contact: member.Contact{ID: "holder"}, Offer: peer.Offer{Spans: []Span{{End: 100}}}})
		if s.done("holder", 0, 10, 0, err); s.count(10) != usable || len(s.failures()) != 1-usable {
			t.Errorf("after %q, %d offers are left and %v are avoided", err, s.count(10), s.failures())
		}
	}
}
