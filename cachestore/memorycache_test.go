package cachestore

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"testing"
)

func TestOnlyChunksInDemandAreKeptInMemory(t *testing.T) {
	store, err := Open(t.TempDir(), Options{MaxSize: 1 << 30, Memory: ChunkSize})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	open := func(name string) *Object {
		return store.Object(Video{ID: name}, ObjectSpec{Name: name, Length: ChunkSize})
	}
	content := func(name string) []byte { return bytes.Repeat([]byte(name), ChunkSize) }
	// read reports whether the bytes came from memory.
	read := func(name string) bool {
		t.Helper()
		o, buf := open(name), make([]byte, ChunkSize)
		defer o.Close()
		data, err := o.Read(Span{0, ChunkSize}, buf)
		if err != nil || !bytes.Equal(data, content(name)) {
			t.Fatalf("wrong bytes of %s: %v", name, err)
		}
		return buf[0] == 0
	}
	for _, name := range []string{"a", "b"} {
		o := open(name)
		if err := o.Put(NewChunk(0, content(name)), content(name)); err != nil {
			t.Fatal(err)
		}
		o.Close()
	}
	heat := func(name string) bool {
		return slices.Equal([]bool{read(name), read(name), read(name), read(name)}, []bool{false, false, false, true})
	}

	if !heat("a") || heat("b") {
		t.Fatal("the fourth read of the first should come from memory, and the second should find no room")
	}
	if store.memory.sweep(); !read("a") {
		t.Error("a sweep dropped a chunk in use")
	}
	store.memory.sweep()
	if store.memory.sweep(); !heat("b") {
		t.Error("an unused chunk kept its room")
	}

	o := open("b")
	o.Close()
	if err := os.WriteFile(o.path(), content("x"), 0o600); err != nil {
		t.Fatal(err)
	}
	o = open("b")
	defer o.Close()
	if _, err := o.Read(Span{0, 1}, make([]byte, ChunkSize)); !errors.Is(err, ErrNotHeld) {
		t.Errorf("memory hid damage to the file: %v", err)
	}
}
