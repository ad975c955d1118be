package simulate

import "time"

// session is how long a laptop stays awake or asleep before chance decides again.
const session = 2 * time.Hour

// topic keeps the chances that are drawn for one thing apart from each other.
type topic uint64

const (
	ofWaking topic = iota + 1
	ofAdopting
	ofFormat
	ofDuration
)

// chance returns a number in [0, 1) that its arguments fix, so that every scheme meets the same campus with no state kept.
func (c Campus) chance(about topic, subject, turn int) float64 {
	return float64(mix(mix(mix(c.Seed<<8^uint64(about))+uint64(subject))+uint64(turn))>>11) / (1 << 53)
}

// mix is the output function of SplitMix64.
func mix(x uint64) uint64 {
	x += 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// Awake reports whether a user's laptop is up. Laptops sleep independently, with no daily rhythm.
func (c Campus) Awake(user int, at time.Duration) bool {
	phase := time.Duration(mix(uint64(user)) % uint64(session))
	return c.chance(ofWaking, user, int((at+phase)/session)) < c.Uptime
}

func (c Campus) adopts(user int) bool { return c.chance(ofAdopting, user, 0) < c.Adoption }
