package cachestore

import (
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/dgraph-io/badger/v4"
)

func TestWritesToAClosedIndexFailAndDoNotHang(t *testing.T) {
	s, err := Open(t.TempDir(), Options{MaxSize: 1 << 20})
	check(t, err)
	check(t, s.Close())
	for range 200 { // more than Badger's queue of marks holds
		if s.DeleteNote("a") == nil {
			t.Fatal("a closed index took a write")
		}
	}
}

func TestSmallIndexIsCompactedByTheStoreAndLosesNothing(t *testing.T) {
	dir, data := t.TempDir(), []byte("data")
	spec := ObjectSpec{Name: "whole", Length: int64(len(data))}
	const runs = levelZeroTables + 6 // each leaves a table, and these are more than stall a busy index
	for run := range runs {
		s, err := Open(dir, Options{MaxSize: 1 << 20})
		check(t, err)
		object := s.Object(Video{ID: strconv.Itoa(run)}, spec)
		check(t, object.Put(NewChunk(0, data), data))
		object.Close()
		check(t, s.Close())
	}
	s, err := Open(dir, Options{MaxSize: 1 << 20})
	check(t, err)
	defer s.Close()
	s.stop() // or maintenance would race this test to it
	s.background.Wait()
	check(t, s.index.compact())
	if fresh := s.index.db.Levels()[0].NumTables; !s.index.manualCompaction || fresh > levelZeroTables {
		t.Errorf("quiet is %v, with %d fresh tables", s.index.manualCompaction, fresh)
	}
	for run := range runs {
		if chunks := s.index.chunks(spec.ID(strconv.Itoa(run))); len(chunks) != 1 {
			t.Errorf("video %d has %d chunks", run, len(chunks))
		}
	}
}

func FuzzChunkRecord(f *testing.F) {
	db, err := badger.Open(new(database).options("").WithInMemory(true))
	check(f, err)
	f.Cleanup(func() { db.Close() })
	f.Add(make([]byte, 8), chunkValue(NewChunk(0, []byte("data"))))
	f.Fuzz(func(t *testing.T, start, value []byte) {
		key := append(chunksKey(ObjectID{}), start...)
		if (writeBatch{{key, value}}).applyTo(db) != nil {
			return
		}
		for _, c := range (index{&database{db: db}}).chunks(ObjectID{}) {
			if c.Start < 0 || c.End <= c.Start || c.Len() > ChunkSize {
				t.Errorf("it holds %v", c.Span)
			}
		}
		check(t, writeBatch{{key, nil}}.applyTo(db))
	})
}

func FuzzNames(f *testing.F) {
	f.Add(`../CON\é:`, ".MP4")
	f.Fuzz(func(t *testing.T, title, extension string) {
		for _, name := range []string{folderName(Video{Title: title}), fileName(ObjectID{}, ObjectSpec{Label: title, Extension: extension})} {
			if !filepath.IsLocal(name) || strings.ContainsAny(name, "/\\:*?\"<>|\x00") || len(name) > 100 {
				t.Errorf("%q and %q gave %q", title, extension, name)
			}
		}
	})
}
