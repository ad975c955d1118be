// Package crowds tests the flash-crowd network from outside, with real nodes, links and players.
package crowds
