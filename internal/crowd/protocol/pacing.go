package protocol

import "time"

const (
	// BlockBytes is the most that a server writes at a time.
	BlockBytes = 16 << 10
	// MinFetchRate, in bytes a second, is the slowest that a fetch from another server may be.
	MinFetchRate = 128 << 10
)

// PacedBlockBytes is a tenth of a second's worth, so that a paced body comes evenly.
func PacedBlockBytes(pace float64) int { return max(1024, int(pace/10)) }

// TransferTime returns how long some bytes take at a rate in bytes a second.
func TransferTime(bytes int64, rate float64) time.Duration {
	return time.Duration(float64(bytes) / rate * float64(time.Second))
}
