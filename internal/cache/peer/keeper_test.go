package peer

import (
	"bytes"
	"errors"
	"net/http"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

func TestKeeperTakesOnlyChunksSignedForTheirPlace(t *testing.T) {
	enrol := enroller(t)
	gateway, first, second := enrol(coordinator.RoleGateway), enrol(coordinator.RoleClient), enrol(coordinator.RoleClient)
	keeper := NewKeeper(NewClient(gateway, quiet))
	_, holder := holding(t, gateway, ServerOptions{Keeper: keeper, Open: func() bool { return true }})
	give := func(as *coordinator.Identity, length int64, frames []byte) error {
		client := NewClient(as, quiet)
		defer client.Close()
		key := must(coordinator.KeyOf("gift").MarshalText())
		_, err := client.call(t.Context(), http.MethodPost, holder, spec.ID("gift"), "spare", byterange.Span{End: length}, "&video="+string(key), bytes.NewReader(frames))
		return err
	}
	frame := func(signedFor string) []byte {
		chunk := cachestore.NewChunk(0, media)
		if signedFor != "" {
			chunk.Receipt = second.Sign(statement(spec.ID(signedFor), chunk))
		}
		return append(chunkHead(chunk), media...)
	}
	good := frame("gift")
	if err := give(first, spec.Length, good); !errors.Is(err, errUnwanted) {
		t.Errorf("a video's first viewer got %v", err)
	}
	for name, frames := range map[string][]byte{
		"no receipt": frame(""), "another object's": frame("other"), "cut": good[:len(good)-1],
		"changed": append(slices.Clone(good[:len(good)-1]), '!'), "progress": progressFrame(1),
	} {
		if give(second, spec.Length, frames) == nil || keeper.Kept() > 0 {
			t.Errorf("%s: it was taken", name)
		}
	}
	if give(second, spec.Length-1, good) == nil {
		t.Error("a chunk past the object's end was taken")
	}
	must(0, give(second, spec.Length, good))
	if _, got, err := fetch(t, first, holder, "gift"); err != nil || !bytes.Equal(got, media) {
		t.Errorf("the spare came back as %d bytes, and %v", len(got), err)
	}
}

func TestEachMemberGivesADaysWorthAtMost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		keeper := NewKeeper(nil)
		if !keeper.charge("a", 8<<30) || keeper.charge("a", 1) || !keeper.charge("b", 1) {
			t.Error("the limit is not 8 GiB for each member")
		}
		time.Sleep(12 * time.Hour)
		if keeper.charge("a", 5<<30) || !keeper.charge("a", 3<<30) {
			t.Error("half a day did not restore half of it")
		}
	})
}

func TestWithout(t *testing.T) {
	type spans = []byterange.Span
	got := without(spans{{Start: 0, End: 10}, {Start: 20, End: 30}, {Start: 40, End: 50}}, spans{{Start: 25, End: 60}, {Start: 3, End: 5}})
	if want := (spans{{Start: 0, End: 3}, {Start: 5, End: 10}, {Start: 20, End: 25}}); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
