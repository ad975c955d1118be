package cachestore

// UpdateSummary changes the summary of a video that is stored or open: a short text, of the caller's making, that says
// which parts are held. It is saved with the next chunk in one transaction, so a change made before Put survives any
// crash that the chunk survives. update is told whether the video has no bytes yet. It must be quick and must not call the store.
func (s *Store) UpdateSummary(id string, update func(summary string, empty bool) string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	v := s.videos[id]
	if v == nil || v.removal != nil {
		return
	}
	if next := update(v.record.Summary, v.record.Bytes == 0); next != v.record.Summary {
		v.record.Summary = next
		s.unsaved[v] = struct{}{} // a chunk that is already held is not written again
		s.announceSummary(v)
	}
}

// VideoSummary returns the summary of the object's video, or "" if it has none.
func (o *Object) VideoSummary() string {
	o.store.mu.Lock()
	defer o.store.mu.Unlock()
	return o.video.record.Summary
}

// announceSummary needs Store.mu.
func (s *Store) announceSummary(v *video) {
	if v.offered && v.record.Summary != "" && s.options.OnSummary != nil {
		s.options.OnSummary(v.id, v.record.Summary)
	}
}
