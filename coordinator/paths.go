package coordinator

import (
	"time"

	"github.com/potluck-cache/potluck/internal/member"
)

// How a member's neighbours can reach it, as its parent last found. They are the values of Holder.Reach.
const (
	// ReachUnknown is also for a member with no relay that only some can connect to.
	ReachUnknown = member.ReachUnknown
	// ReachDirect means that every neighbour that tried could connect.
	ReachDirect = member.ReachDirect
	// ReachRelayed means that some or all cannot connect, and that the member is attached to a relay.
	ReachRelayed = member.ReachRelayed
	// ReachUnreachable means that none can connect, and that the member has no relay.
	ReachUnreachable = member.ReachUnreachable
)

// ReachTotals count the clients and gateways that are online and sharing.
type ReachTotals struct {
	Direct      int `json:"direct"`
	Relayed     int `json:"relayed"`
	Unreachable int `json:"unreachable"`
	Unknown     int `json:"unknown"`
}

func (t *ReachTotals) add(reach string) {
	switch reach {
	case ReachDirect:
		t.Direct++
	case ReachRelayed:
		t.Relayed++
	case ReachUnreachable:
		t.Unreachable++
	default:
		t.Unknown++
	}
}

// paths is the part of a Holder that its parent fills in.
type paths struct {
	Relay   string `json:"relay,omitempty"`
	RelayID string `json:"relay_id,omitempty"`
	Feeds   bool   `json:"feeds,omitempty"`
	Reach   string `json:"reach,omitempty"`
}

func (h Holder) paths() paths { return paths{h.Relay, h.RelayID, h.Feeds, h.Reach} }

func (h *Holder) setPaths(p paths) {
	h.Relay, h.RelayID, h.Feeds, h.Reach = p.Relay, p.RelayID, p.Feeds, p.Reach
}

// canReach reports whether the requester may be told to wait on a member.
func (r requester) canReach(h Holder) bool {
	return h.Reach != ReachUnreachable && (h.Reach != ReachRelayed || r.UsesRelays)
}

// pathsReport is in the heartbeats of a member that uses relays.
type pathsReport struct {
	Attached string `json:"attached,omitempty"` // the id of its relay
	// Tried says, by id, whether it could connect to the members that it was asked to try.
	Tried map[string]bool `json:"tried,omitempty"`
}

// pathsAdvice is the parent's answer to it.
type pathsAdvice struct {
	Reach    string   `json:"reach,omitempty"`
	Attached string   `json:"attached,omitempty"`
	Relays   []Holder `json:"relays,omitempty"`
	Try      []Holder `json:"try,omitempty"`
}

// notePaths replaces what a heartbeat says of its sender's paths with what the parent knows. p.mu is held.
func (p *Parent) notePaths(from caller, r *heartbeat) (advice pathsAdvice) {
	now := time.Now()
	check := &p.limitsOf(from).reach
	check.usesRelays = r.Paths != nil
	r.Relaying = r.Relaying && from.role == RoleGateway
	r.paths = paths{}
	if r.Paths != nil {
		advice.Relays = p.relaysFor(from, now)
		r.paths = p.attachedTo(r.Paths.Attached, advice.Relays)
		p.noteTries(from.id, r.Paths.Tried)
	}
	if p.checksReach {
		advice.Try = p.checkReach(from, r, now)
	}
	r.Reach = check.reach(r.Relay != "")
	advice.Reach, advice.Attached = r.Reach, r.RelayID
	return advice
}

// withPaths makes up for a master of an earlier release, which knows nothing of paths. p.mu is held.
func (p *Parent) withPaths(response claimResponse, r requester) claimResponse {
	if response.Follow == nil {
		return response
	}
	if h := p.own.members[response.Follow.ID]; h != nil && h.present {
		response.Follow.setPaths(h.paths())
	}
	if !r.canReach(response.Follow.Holder) {
		return claimResponse{}
	}
	return response
}
