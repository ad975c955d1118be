package cachestore

import (
	"cmp"
	"encoding/json"
	"errors"
	"path/filepath"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"
)

const loadBatch = 256

// encodedVideo is a video's entry in the index.
type encodedVideo struct {
	id     string
	record []byte
}

// load reads every video's record. Decoding them is most of a large store's start, so all cores do it.
func (s *Store) load() error {
	var decoders errgroup.Group
	decoders.SetLimit(runtime.GOMAXPROCS(0))
	defer decoders.Wait()
	var batch []encodedVideo
	err := s.index.scan([]byte{videoPrefix}, func(id, value []byte) {
		batch = append(batch, encodedVideo{string(id), slices.Clone(value)})
		if len(batch) == loadBatch {
			full := batch
			batch = make([]encodedVideo, 0, loadBatch)
			decoders.Go(func() error {
				s.loadVideos(full)
				return nil
			})
		}
	})
	s.loadVideos(batch)
	return err
}

// loadVideos passes over a record that cannot be read. Its folder is swept later.
func (s *Store) loadVideos(batch []encodedVideo) {
	videos := make([]*video, 0, len(batch))
	for _, encoded := range batch {
		v := &video{id: encoded.id, saved: true}
		if json.Unmarshal(encoded.record, &v.record) == nil && filepath.IsLocal(v.record.Folder) {
			videos = append(videos, v)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, v := range videos {
		if s.videos[v.id] != nil {
			continue // from a load that failed part way
		}
		s.videos[v.id], s.byFolder[v.record.Folder] = v, v
		s.used += v.record.cost()
		s.propagate(v)
	}
}

// resume takes the index and the videos back into use once they can be reached.
func (s *Store) resume() {
	if !s.awaitsIndex.Load() {
		if errors.Is(s.Usage().Trouble, errNotMounted) {
			s.recordError(s.checkMounted())
		}
		return
	}
	err := s.index.reopen()
	if err == nil {
		err = s.load()
	}
	if err == nil {
		s.options.Log.Info("the index is open, and its videos are in use again")
		s.awaitsIndex.Store(false)
	}
	s.recordError(cmp.Or(err, s.checkMounted()))
}
