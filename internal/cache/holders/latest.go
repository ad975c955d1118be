package holders

import (
	"context"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
)

// Latest is what a member has said of its newest version of a resource.
type Latest struct {
	member.Contact
	peer.Latest
}

// FirstLatest asks members all at once, and returns the first answer that suits, or nil if none comes in time.
func FirstLatest(
	ctx context.Context, members []member.Contact, limit time.Duration,
	ask func(member.Contact) (peer.Latest, error), suits func(peer.Latest) bool,
) *Latest {
	answers := make(chan *Latest, len(members))
	for _, holder := range members {
		go func() {
			if latest, err := ask(holder); err == nil && suits(latest) {
				answers <- &Latest{holder, latest}
			} else {
				answers <- nil
			}
		}()
	}
	timeout := time.NewTimer(limit)
	defer timeout.Stop()
	for range members {
		select {
		case found := <-answers:
			if found != nil {
				return found
			}
		case <-timeout.C:
			return nil
		case <-ctx.Done():
			return nil
		}
	}
	return nil
}
