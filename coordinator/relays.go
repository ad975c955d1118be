package coordinator

import (
	"bytes"
	"cmp"
	"context"
	"net"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/member/peerrelay"
)

const (
	// maxRelayGateways is how many of the campus's gateways a master tells parents of.
	maxRelayGateways = 16
	// offeredGateways is how many of them a member is told of. Its parent comes after them.
	offeredGateways = 2
)

// RelayLimits bound a parent's relay, which joins members that cannot connect to each other.
type RelayLimits struct {
	// Rate is in bytes a second. Zero means no limit.
	Rate int64
	// Connections bounds the members attached, and the streams between them. Zero means no relay.
	Connections int
}

// RelayStats are a relay's totals.
type RelayStats struct {
	Members int   `json:"members"`
	Streams int64 `json:"streams"`
	Bytes   int64 `json:"bytes"`
	// Refused counts the sessions and streams that were over a limit.
	Refused int64 `json:"refused"`
}

// RelayStats returns the totals of the parent's relay, which are zero if it has none.
func (p *Parent) RelayStats() RelayStats {
	if p.relay == nil {
		return RelayStats{}
	}
	return RelayStats(p.relay.Stats())
}

func newRelay(identity *Identity, limits RelayLimits) *peerrelay.Server {
	if limits.Connections <= 0 {
		return nil
	}
	return peerrelay.NewServer(identity, peerrelay.Limits(limits))
}

func (p *Parent) runRelay(ctx context.Context) {
	if p.relay != nil {
		p.relay.Run(ctx)
	}
}

// relayGateways returns the live gateways that relay.
func (d *directory) relayGateways(now time.Time) (gateways []Holder) {
	for _, h := range d.relaying {
		if h.live(now) {
			gateways = append(gateways, Holder{ID: h.ID, Address: h.Address})
		}
	}
	slices.SortFunc(gateways, func(a, b Holder) int { return cmp.Compare(a.ID, b.ID) })
	return gateways[:min(len(gateways), maxRelayGateways)]
}

// relaysFor lists where a member may attach, best first. A gateway comes before the parent, because it can feed a crowd. p.mu is held.
func (p *Parent) relaysFor(from caller, now time.Time) (relays []Holder) {
	if from.role == RoleClient {
		relays = p.own.relayGateways(now)
		for _, gateway := range p.campusRelays {
			if own := p.own.members[gateway.ID]; (own == nil || !own.present) && !p.identity.Revoked(gateway.ID) {
				relays = append(relays, gateway)
			}
		}
		// The hash spreads members over gateways that are equally near, and keeps each with its own.
		slices.SortFunc(relays, func(a, b Holder) int {
			near := net.JoinHostPort(from.host, "0")
			x, y := KeyOf(a.ID+from.id), KeyOf(b.ID+from.id)
			return cmp.Or(cmp.Compare(Nearness(near, b.Address), Nearness(near, a.Address)), bytes.Compare(x[:], y[:]))
		})
		relays = relays[:min(len(relays), offeredGateways)]
	}
	if p.relay != nil {
		// With no host of its own, the parent goes by the one that this member reached it at.
		relays = append(relays, Holder{ID: p.identity.ID(), Address: caller{host: from.localHost}.complete(p.address)})
	}
	return relays
}

// attachedTo looks up a member's relay by its id. The address is never the member's word, or it could aim viewers at a third party.
func (p *Parent) attachedTo(id string, relays []Holder) (found paths) {
	if i := slices.IndexFunc(relays, func(relay Holder) bool { return relay.ID == id }); i >= 0 {
		found = paths{Relay: relays[i].Address, RelayID: id, Feeds: id != p.identity.ID()}
	}
	return found
}
