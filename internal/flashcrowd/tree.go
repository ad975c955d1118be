package flashcrowd

import "slices"

// atOrigin is the origin's place in a tree.
const atOrigin = -1

// tree lays its members out level by level, like a heap, so its depth is the least that the fan-out allows.
type tree[Member comparable] struct {
	fanOut  int
	members []Member
}

func (t tree[Member]) parent(place int) int { return place/t.fanOut - 1 }

func (t tree[Member]) children(place int) []Member {
	first := min((place+1)*t.fanOut, len(t.members))
	return t.members[first:min(first+t.fanOut, len(t.members))]
}

// route lists the members from the origin's child down to the one at place.
func (t tree[Member]) route(place int) (route []Member) {
	for ; place != atOrigin; place = t.parent(place) {
		route = append(route, t.members[place])
	}
	slices.Reverse(route)
	return route
}

func (t tree[Member]) with(members ...Member) tree[Member] {
	return tree[Member]{t.fanOut, slices.Concat(t.members, members)}
}

// without gives a member's place to the last leaf, which adopts its children. No other link changes.
func (t tree[Member]) without(member Member) tree[Member] {
	place, last := slices.Index(t.members, member), len(t.members)-1
	if place < 0 {
		return t
	}
	members := slices.Clone(t.members)
	members[place] = members[last]
	return tree[Member]{t.fanOut, members[:last]}
}
