package simulate

import "time"

// session is how long a laptop stays awake or asleep before chance decides again.
const session = 2 * time.Hour

// randomStream keeps the draws for one purpose independent of those for another.
type randomStream uint64

const (
	ofWaking randomStream = iota + 1
	ofAdopting
	ofFormat
	ofDuration
)

// draw returns a number in [0, 1) that its arguments fix, so that every scheme meets the same campus with no state kept.
func (c Campus) draw(stream randomStream, subject, turn int) float64 {
	return float64(mix(mix(mix(c.Seed<<8^uint64(stream))+uint64(subject))+uint64(turn))>>11) / (1 << 53)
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
	return c.draw(ofWaking, user, int((at+phase)/session)) < c.Uptime
}

func (c Campus) adopts(user int) bool { return c.draw(ofAdopting, user, 0) < c.Adoption }
