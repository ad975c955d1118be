package peer

import (
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	// pacedWrite is small enough that a paced upload never looks silent.
	pacedWrite = 8 << 10
	// ratePerMember is the least that a member is given of a limited rate. Beyond that a
	// holder says that it is busy, and the viewer goes elsewhere at once.
	ratePerMember = 4_000_000 / 8
	// strainedAfter is how long an upload for a waiting viewer may take before those for fetching ahead give way.
	strainedAfter = 200 * time.Millisecond
)

// uploadLimit is what uploads may use, and which are running. A new rate replaces it whole.
type uploadLimit struct {
	pace                   *rate.Limiter // nil for no limit
	maxUploads, maxMembers int

	mu      sync.Mutex
	running []*slot
}

// slot is the place of one upload.
type slot struct {
	member string
	// ahead: no viewer waits for the bytes. following: they are still coming from the origin.
	ahead, following bool
	since            time.Time
}

// SetMaxRate limits all uploads together to so many bytes a second, from each one's next chunk. Zero means no limit.
func (s *Server) SetMaxRate(maxRate int64) {
	next := &uploadLimit{maxUploads: max(s.MaxUploads, 1), maxMembers: max(s.MaxUploads, 1)}
	if maxRate > 0 {
		next.pace = rate.NewLimiter(rate.Limit(maxRate), int(max(pacedWrite, maxRate/50)))
		next.maxMembers = max(1, int(min(int64(next.maxMembers), maxRate/ratePerMember)))
	}
	s.limit.Store(next)
}

// take reports whether there is room for an upload, which must then be released.
func (l *uploadLimit) take(wanted *slot) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.running) >= l.maxUploads || l.others(wanted.member, wanted.ahead) >= l.maxMembers || l.strained(wanted) {
		return false
	}
	l.running = append(l.running, wanted)
	return true
}

func (l *uploadLimit) release(taken *slot) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.running = slices.DeleteFunc(l.running, func(other *slot) bool { return other == taken })
}

// givesWay reports whether an upload should end, for the sake of one that a viewer waits for.
func (l *uploadLimit) givesWay(taken *slot) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.strained(taken)
}

// strained needs l.mu. A member's own uploads are left to that member, which knows which matters most.
func (l *uploadLimit) strained(s *slot) bool {
	return s.ahead && slices.ContainsFunc(l.running, func(other *slot) bool {
		return other.member != s.member && !other.ahead && !other.following && time.Since(other.since) > strainedAfter
	})
}

// others counts the members but one that are being sent bytes. It needs l.mu.
func (l *uploadLimit) others(member string, aheadToo bool) int {
	var members []string
	for _, other := range l.running {
		if other.member != member && (aheadToo || !other.ahead) && !slices.Contains(members, other.member) {
			members = append(members, other.member)
		}
	}
	return len(members)
}

// share returns how many uploads are running, and the rate that one more for a member would get, or zero for no limit.
func (l *uploadLimit) share(member string) (uploads int, bytesPerSecond int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.pace != nil {
		bytesPerSecond = int64(l.pace.Limit()) / int64(1+l.others(member, false))
	}
	return len(l.running), bytesPerSecond
}
