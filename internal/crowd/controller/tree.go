package controller

import "slices"

// Root is the origin's position in a Tree.
const Root = -1

// Tree is the distribution tree. Its nodes lie level by level, like a heap's, so its depth is the least that the fan-out allows.
type Tree[Node comparable] struct {
	FanOut int
	Nodes  []Node
}

// Parent returns the position of a node's parent.
func (t Tree[Node]) Parent(position int) int { return position/t.FanOut - 1 }

// Children returns the nodes below a position.
func (t Tree[Node]) Children(position int) []Node {
	first := min((position+1)*t.FanOut, len(t.Nodes))
	return t.Nodes[first:min(first+t.FanOut, len(t.Nodes))]
}

// Route lists the nodes from the origin's child down to the one at a position.
func (t Tree[Node]) Route(position int) (route []Node) {
	for position != Root {
		route = append(route, t.Nodes[position])
		position = t.Parent(position)
	}
	slices.Reverse(route)
	return route
}

// With returns a copy with more leaves.
func (t Tree[Node]) With(nodes ...Node) Tree[Node] {
	return Tree[Node]{t.FanOut, slices.Concat(t.Nodes, nodes)}
}

// Without returns a copy in which the last leaf has a node's position and children. No other link changes.
func (t Tree[Node]) Without(node Node) Tree[Node] {
	position := slices.Index(t.Nodes, node)
	if position < 0 {
		return t
	}
	nodes := slices.Clone(t.Nodes)
	last := len(nodes) - 1
	nodes[position] = nodes[last]
	return Tree[Node]{t.FanOut, nodes[:last]}
}
