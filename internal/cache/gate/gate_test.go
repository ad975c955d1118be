package gate

import (
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"testing"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

func noise(seed byte, size int) []byte {
	data := make([]byte, size)
	rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func derive(t *testing.T, data []byte, salt string) Key {
	t.Helper()
	key, err := Derive(int64(len(data)), salt, func(span byterange.Span) ([]byte, error) { return span.In(0, data), nil })
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func TestKeyComesFromBytesThatCannotBeGuessed(t *testing.T) {
	const size = 1 << 17
	lecture, sameTitles, padded, filler := noise(1, size), noise(2, size), noise(1, size), bytes.Repeat([]byte{0xFF}, size)
	copy(sameTitles, lecture[:size/4])
	copy(padded[size/5:], filler)

	if key := derive(t, lecture, ""); !key.Matches(derive(t, lecture, "another server's ETag")) || key.At != size/2 {
		t.Errorf("a key at %d depends on more than the middle", key.At)
	}
	if derive(t, lecture, "").Matches(derive(t, sameTitles, "")) {
		t.Error("another video with the same opening has the same key")
	}
	if key := derive(t, padded, ""); !key.Strong || key.At != size/8 {
		t.Errorf("a padded segment's key is at %d, want it before the padding", key.At)
	}
	weak := derive(t, filler, "ETag")
	if weak.Strong || weak.Matches(weak) || !weak.Valid() || weak.Proves(derive(t, filler, "a guess").Proof("a", "b"), "a", "b") {
		t.Error("the key of filler does not rest on its salt alone")
	}
	if derive(t, filler, "").Valid() {
		t.Error("filler with no salt has a key")
	}
	for _, small := range []int{1, 700, sampleSize, sampleSize + 1} {
		if !derive(t, noise(3, small), "ETag").Valid() {
			t.Errorf("an object of %d bytes has no key", small)
		}
	}
}

func TestProofServesOnePairInOneDirection(t *testing.T) {
	key := FromSample(0, noise(1, sampleSize))
	proof := key.Proof("ann", "bob")
	for pair, want := range map[[2]string]bool{{"ann", "bob"}: true, {"bob", "ann"}: false, {"cy", "bob"}: false, {"ann", "cy"}: false} {
		if got := key.Proves(proof, pair[0], pair[1]); got != want {
			t.Errorf("from %s to %s: got %v", pair[0], pair[1], got)
		}
	}
	if (Key{}).Proves("", "ann", "bob") {
		t.Error("no proof proves no key")
	}
}

func TestMemberThatSendsBytesCannotChooseTheKey(t *testing.T) {
	store, err := cachestore.Open(t.TempDir(), cachestore.Options{MaxSize: 1 << 30, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	data := noise(1, 1<<16)
	proof := derive(t, data, "").Proof("sender", "holder")
	for _, c := range []struct {
		access  cachestore.Access
		receipt string
		want    bool
	}{{cachestore.Gated, "", true}, {cachestore.Gated, "the sender's", false}, {cachestore.Private, "", false}} {
		object := store.Object(cachestore.Video{ID: "v"}, cachestore.ObjectSpec{Name: fmt.Sprint(c), Length: 1 << 16, Access: c.access})
		defer object.Close()
		chunk := cachestore.NewChunk(0, data)
		chunk.Receipt = []byte(c.receipt)
		if err := object.Put(chunk, data); err != nil {
			t.Fatal(err)
		}
		if got := Admits(object, proof, "sender", "holder"); got != c.want || Admits(object, "", "sender", "holder") {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
