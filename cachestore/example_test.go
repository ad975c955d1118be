package cachestore_test

import (
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/potluck-cache/potluck/cachestore"
)

// Store the start of a file, read part of it back, and find that the rest is still to be fetched.
func Example() {
	dir, err := os.MkdirTemp("", "cachestore")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	store, err := cachestore.Open(dir, cachestore.Options{MaxSize: 64 << 20, MinFree: 1 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()

	video := cachestore.Video{ID: "lecture-1", Title: "Lecture 1"}
	object := store.Object(video, cachestore.ObjectSpec{Name: "720p, version 1", Length: 1000, Label: "720p", Extension: ".mp4"})
	defer object.Close()
	fetched := []byte("the first bytes of a lecture")
	if err := object.Put(cachestore.NewChunk(0, fetched), fetched); err != nil {
		log.Fatal(err)
	}
	fmt.Println("held:", object.Held(cachestore.Span{End: 1000}))

	buf := make([]byte, cachestore.ChunkSize)
	data, err := object.Read(cachestore.Span{Start: 4, End: 15}, buf)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("bytes 4 to 15: %q\n", data)

	_, err = object.Read(cachestore.Span{Start: 500, End: 600}, buf)
	fmt.Println("bytes 500 to 600 are a miss:", errors.Is(err, cachestore.ErrNotHeld))
	// Output:
	// held: [{0 28}]
	// bytes 4 to 15: "first bytes"
	// bytes 500 to 600 are a miss: true
}
