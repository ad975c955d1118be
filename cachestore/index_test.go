package cachestore

import (
	"path/filepath"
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

func FuzzChunkRecord(f *testing.F) {
	db, err := badger.Open(small("").WithInMemory(true))
	check(f, err)
	f.Cleanup(func() { db.Close() })
	f.Add(make([]byte, 8), chunkValue(NewChunk(0, []byte("data"))))
	f.Fuzz(func(t *testing.T, start, value []byte) {
		key := append(chunksKey(ObjectID{}), start...)
		if (edit{{key, value}}).applyTo(db) != nil {
			return
		}
		for _, c := range (index{&database{db: db}}).chunks(ObjectID{}) {
			if c.Start < 0 || c.End <= c.Start || c.Len() > ChunkSize {
				t.Errorf("it holds %v", c.Span)
			}
		}
		check(t, edit{{key, nil}}.applyTo(db))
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
