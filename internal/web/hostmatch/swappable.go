package hostmatch

import "sync/atomic"

// Swappable is a Set that can be replaced while it is in use. The zero value matches nothing.
type Swappable struct{ set atomic.Pointer[Set] }

// Swap replaces the patterns, unless one of them is malformed.
func (s *Swappable) Swap(texts []string) error {
	set, err := ParseSet(texts)
	if err == nil {
		s.set.Store(&set)
	}
	return err
}

// Current returns the patterns, which must not be changed.
func (s *Swappable) Current() Set {
	if set := s.set.Load(); set != nil {
		return *set
	}
	return nil
}

// Match is Set.Match.
func (s *Swappable) Match(address string) bool { return s.Current().Match(address) }
