package cachestore

import "path/filepath"

// ObjectInfo describes a stored object.
type ObjectInfo struct {
	ID ObjectID
	// Extension is that of its file, such as ".mp4".
	Extension string
	Length    int64
}

// Objects lists the objects of a video, for Find.
func (s *Store) Objects(videoID string) (objects []ObjectInfo, err error) {
	keys, err := s.index.owned(videoID)
	for _, key := range keys {
		if id, ok := objectIn(key); ok {
			if record, ok := s.index.object(id); ok {
				objects = append(objects, ObjectInfo{ID: id, Extension: filepath.Ext(record.File), Length: record.Length})
			}
		}
	}
	return objects, err
}

// Reoffer tells OnOffer again of every video that is held and shared.
func (s *Store) Reoffer() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, v := range s.videos {
		if v.offered {
			s.options.OnOffer(v.id, true)
			s.announceSummary(v)
		}
	}
}
