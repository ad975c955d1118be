package peer

import "golang.org/x/time/rate"

const (
	// pacedWrite is small enough that a paced upload never looks silent.
	pacedWrite = 8 << 10
	// ratePerUpload is the least that an upload is given. Beyond that a
	// holder says that it is busy, and the viewer goes elsewhere at once.
	ratePerUpload = 4_000_000 / 8
)

// uploadLimit is what uploads may use. It is replaced whole, never changed.
type uploadLimit struct {
	pace    *rate.Limiter // nil for no limit
	uploads chan struct{}
}

// SetMaxRate limits all uploads together to so many bytes a second, from each one's next chunk. Zero means no limit.
func (s *Server) SetMaxRate(maxRate int64) {
	next, slots := &uploadLimit{}, s.MaxUploads
	if maxRate > 0 {
		next.pace = rate.NewLimiter(rate.Limit(maxRate), int(max(pacedWrite, maxRate/50)))
		slots = min(slots, int(maxRate/ratePerUpload))
	}
	next.uploads = make(chan struct{}, max(slots, 1))
	s.limit.Store(next)
}
