// Package clock measures the age of permissions and leases. Go's own arithmetic on
// times uses the monotonic clock, which stands still while a computer sleeps.
package clock

import "time"

// Between returns the time that has passed, sleep included. Setting the wall clock back does not shorten it.
func Between(from, to time.Time) time.Duration {
	return max(to.Sub(from), to.Round(0).Sub(from))
}

// Since is Between from t to now.
func Since(t time.Time) time.Duration { return Between(t, time.Now()) }
