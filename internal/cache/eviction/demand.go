package eviction

// demandGeneration videos take about 18 MiB. Two generations last a campus of 10,000 over a fortnight.
const demandGeneration = 1 << 19

// Demand decides which videos deserve a spare copy: those that two members have
// watched. Most videos are watched once, and their spares would only push others out.
// The zero Demand has seen nothing.
type Demand struct {
	// Each maps a video to its first viewer.
	recent, older map[uint64]uint32
}

// See notes a viewer of a video, both given as hashes, and reports whether another came before.
func (d *Demand) See(video uint64, viewer uint32) bool {
	if first, seen := d.recent[video]; seen {
		return first != viewer
	}
	first, seen := d.older[video]
	if !seen {
		first = viewer
	}
	if d.recent == nil || len(d.recent) == demandGeneration {
		d.recent, d.older = map[uint64]uint32{}, d.recent
	}
	d.recent[video] = first
	return first != viewer
}
