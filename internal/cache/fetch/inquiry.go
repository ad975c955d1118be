package fetch

import (
	"context"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/holders"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/member"
)

// inquiryTimeout is short of the second above which a member would ask a parent that has just failed.
const inquiryTimeout = 900 * time.Millisecond

// inquiry is a Lookup's question to the directory. It goes on if the viewer stops waiting, since a late answer may still
// be of use. Those that it names are greeted while the origin is probed, so that their connections are ready afterwards.
type inquiry struct {
	started time.Time
	offset  int64
	// The other fields are set when answered is closed.
	answered  chan struct{}
	found     coordinator.Located
	greetings map[string]*holders.Greeting // by member
}

// inquire makes a claim too, if one is given and nobody has the bytes.
func (f *Fetcher) inquire(r Request, claim *coordinator.Claim) *inquiry {
	q := &inquiry{started: time.Now(), offset: r.Want.Start, answered: make(chan struct{}), greetings: map[string]*holders.Greeting{}}
	go func() {
		defer close(q.answered)
		q.found = f.campus.find(f.fills.ctx, coordinator.Query{VideoID: r.VideoID, Part: r.partAt(q.offset), Claim: claim})
		for _, holder := range f.campus.usable(q.found.Holders) {
			q.greetings[holder.ID] = holders.Greet(func() (peer.Offer, error) {
				offer, err := f.campus.Peers.Ask(f.fills.ctx, peer.Question{To: holder, Span: r.Want, Patience: f.campus.Patience})
				if err == nil {
					f.sightings.Add(r.rendition(), r.partAt(q.offset).Position, holder, q.found, offer)
				}
				return offer, err
			})
		}
		if leader := q.found.Leader; leader != nil && claim != nil && !f.campus.Peers.Shunned(leader.ID) {
			key := member.Key(claim.Key)
			question := peer.Question{To: member.Contact(leader.Holder), Span: r.Want, Claim: &key, Patience: f.campus.longPatience()}
			q.greetings[leader.ID] = holders.Greet(func() (peer.Offer, error) { return f.campus.Peers.Ask(f.fills.ctx, question) })
		}
	}()
	return q
}

// find counts this member among the holders if it keeps a spare, which is then fetched and audited like a peer's copy.
// With no answer it names nobody.
func (c *Campus) find(ctx context.Context, query coordinator.Query) coordinator.Located {
	ctx, cancel := context.WithTimeout(ctx, max(inquiryTimeout, c.Patience))
	defer cancel()
	hasSpare := c.hasSpare(query.VideoID) && !slices.Contains(query.Avoid, c.Directory.Self().ID)
	if hasSpare {
		query.Claim = nil
	}
	found, err := c.Directory.Find(ctx, query)
	if hasSpare {
		found.Holders = append(found.Holders, c.Directory.Self())
	}
	if err == nil && query.Claim != nil && len(found.Holders) == 0 && !found.Claimed {
		found.Leader, _ = c.Directory.Claim(ctx, *query.Claim) // coordinators of earlier releases need a call of its own
		found.Claimed = true                                   // with no answer too, since the claim may have been recorded
	}
	return found
}

func (c *Campus) hasSpare(videoID string) bool { return c.HasSpare != nil && c.HasSpare(videoID) }

// isUnreachable is true of a holder that nobody waits for. It is asked all the same, since its neighbours may not speak for all.
func isUnreachable(holder member.Contact) bool { return holder.Reach == member.ReachUnreachable }

// usable leaves out the holders that have lately failed.
func (c *Campus) usable(named []coordinator.Holder) (contacts []member.Contact) {
	for _, holder := range named {
		if !c.Peers.Skipped(holder.ID) {
			contacts = append(contacts, member.Contact(holder))
		}
	}
	return contacts
}
