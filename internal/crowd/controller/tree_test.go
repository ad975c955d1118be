package controller

import (
	"math/rand/v2"
	"testing"
)

func TestTreeStaysBoundedAndRelinksLittle(t *testing.T) {
	parents := func(tr Tree[int]) map[int]int {
		of := map[int]int{}
		for position := Root; position < len(tr.Nodes); position++ {
			if len(tr.Children(position)) > tr.FanOut {
				t.Fatalf("%v: position %d has too many children", tr, position)
			}
			for _, child := range tr.Children(position) {
				of[child] = Root
				if position != Root {
					of[child] = tr.Nodes[position]
				}
			}
		}
		for position, node := range tr.Nodes {
			above := Root
			for _, hop := range tr.Route(position) {
				if parent, linked := of[hop]; !linked || parent != above {
					t.Fatalf("%v: the route to %d does not follow the links", tr, node)
				}
				above = hop
			}
		}
		return of
	}
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 1))
		tr := Tree[int]{FanOut: 1 + random.IntN(4)}
		for next := range 100 {
			if len(tr.Nodes) == 0 || random.IntN(3) > 0 {
				tr = tr.With(next)
				continue
			}
			before, dead, last := parents(tr), tr.Nodes[random.IntN(len(tr.Nodes))], tr.Nodes[len(tr.Nodes)-1]
			tr = tr.Without(dead)
			after := parents(tr)
			if _, stays := after[dead]; stays || len(after) != len(before)-1 {
				t.Fatalf("seed %d: removing %d left %v", seed, dead, tr)
			}
			for node, parent := range after {
				if parent != before[node] && before[node] != dead && node != last {
					t.Fatalf("seed %d: %d was moved, though its parent lives", seed, node)
				}
			}
		}
	}
}
