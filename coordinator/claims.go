package coordinator

import (
	"slices"
	"time"
)

const (
	// fanOut is how many followers are pointed at one member.
	fanOut = 3
	// A tree lasts between one and two treeLife after its last requester.
	treeLife     = time.Minute
	maxTrees     = 100_000
	maxTreeNodes = 1024
	// freshClaim is how long a claim speaks for a member whose heartbeat has not arrived.
	freshClaim = heartbeatEvery
)

// claims gives each byte range one fetcher, and arranges later requesters in a tree
// under it. A member only ever follows one that asked before it, so there is no cycle.
type claims struct {
	current, previous map[Key]*tree
	rotated           time.Time
}

type tree struct{ nodes []*claimant }

type claimant struct {
	Holder
	start, end int64
	asked      time.Time
	follows    *claimant
	followers  int
	suspect    bool // a follower gave up on it
}

func (c *claimant) has(offset int64) bool { return c.start <= offset && offset < c.end }

func (c *claimant) load() int {
	if c.suspect {
		return maxTreeNodes + c.followers
	}
	return c.followers
}

// hasRoom is always true of a member whose gateway feeds its followers. Each further level would be another upload over Wi-Fi.
func (c *claimant) hasRoom(r claimRequest) bool {
	fed := c.Feeds && c.Reach == ReachRelayed && !r.NoFeed
	return c.load() < fanOut || fed && !c.suspect
}

// refreshPaths takes the directory's word, if that is later than the claim.
func (c *claimant) refreshPaths(members *directory) {
	if h := members.members[c.ID]; h != nil && h.heard.After(c.asked) {
		c.setPaths(h.paths())
	}
}

// tree keeps two generations, so expiry is dropping a map and not a search.
func (c *claims) tree(key Key, now time.Time) *tree {
	if age := now.Sub(c.rotated); age > treeLife || len(c.current) >= maxTrees {
		c.previous = c.current
		if age > 2*treeLife {
			c.previous = nil
		}
		c.current, c.rotated = map[Key]*tree{}, now
	}
	t := c.current[key]
	if t == nil {
		t = c.previous[key]
		if t == nil {
			t = &tree{}
		}
		c.current[key] = t
	}
	return t
}

// grant returns whom the requester should follow, or nobody if it is to fetch for the others.
func (c *claims) grant(r claimRequest, members *directory, now time.Time) claimResponse {
	t := c.tree(r.Key, now)
	self, earlier := t.join(r, now)
	previous := self.follows
	if previous != nil {
		previous.followers--
		previous.suspect = previous.suspect || slices.Contains(r.Avoid, previous.ID)
	}
	self.follows = nil
	for _, node := range earlier {
		if node.ID == r.Requester.ID || !node.has(r.Start) || slices.Contains(r.Avoid, node.ID) || !node.usable(members, now) {
			continue
		}
		node.refreshPaths(members)
		if !r.canReach(node.Holder) {
			continue
		}
		// The earliest with room keeps the tree shallow. If none has room, the least loaded will do.
		best := self.follows
		if node == previous || best == nil || best != previous && !best.hasRoom(r) && node.load() < best.load() {
			self.follows = node
		}
	}
	if self.follows == nil {
		return claimResponse{}
	}
	self.follows.followers++
	return claimResponse{Follow: &Leader{self.follows.Holder, len(earlier)}}
}

// join returns the requester's node and those before it. One that serves nobody gets no place in the tree.
func (t *tree) join(r claimRequest, now time.Time) (self *claimant, earlier []*claimant) {
	for i, node := range t.nodes {
		if node.ID == r.Requester.ID && node.has(r.Start) {
			node.Holder, node.end, node.asked = r.Requester, r.End, now
			return node, t.nodes[:i]
		}
	}
	self, earlier = &claimant{Holder: r.Requester, start: r.Start, end: r.End, asked: now}, t.nodes
	if r.Requester.Address != "" && len(t.nodes) < maxTreeNodes {
		t.nodes = append(t.nodes, self)
	}
	return self, earlier
}

func (c *claimant) usable(members *directory, now time.Time) bool {
	h := members.members[c.ID]
	if h == nil || h.heard.IsZero() {
		return c.Address != "" && now.Sub(c.asked) < freshClaim
	}
	return h.live(now) && !h.private && h.Address == c.Address && c.Address != "" && c.asked.After(h.deleted)
}
