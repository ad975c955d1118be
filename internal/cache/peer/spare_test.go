package peer_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/audit"
	. "github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/cache/spares"
	"github.com/potluck-cache/potluck/internal/member"
)

func TestGatewayTakesOnlyChunksSignedForTheirPlace(t *testing.T) {
	enrol := Enroller(t)
	gateway, first, second := enrol(coordinator.RoleGateway), enrol(coordinator.RoleClient), enrol(coordinator.RoleClient)
	var receiver *spares.Receiver
	_, holder := Holding(t, gateway, ServerOptions{Open: func() bool { return true }}, func(options *ServerOptions) {
		receiver = spares.NewReceiver(options.Store)
		options.Spares, options.Witnesses = receiver, audit.NewWitnesses(gateway, false)
	})
	push := func(as *coordinator.Identity, length int64, frames []byte) error {
		client := NewClient(as, nil, Quiet)
		defer client.Close()
		spare := Spare{Video: member.Hash("spare"), Object: Spec.ID("spare"), Length: length}
		return client.PushSpare(t.Context(), holder, spare, func(_ context.Context, to io.Writer) error {
			to.Write(frames)
			return nil
		})
	}
	frame := func(signedFor string) []byte {
		chunk := cachestore.NewChunk(0, Media)
		if signedFor != "" {
			chunk.Receipt = second.Sign(Statement(Spec.ID(signedFor), chunk))
		}
		return append(ChunkHead(chunk), Media...)
	}
	good := frame("spare")
	if err := push(first, Spec.Length, good); !errors.Is(err, ErrUnwanted) {
		t.Errorf("a video's first viewer got %v", err)
	}
	for name, frames := range map[string][]byte{
		"no receipt": frame(""), "another object's": frame("other"), "cut": good[:len(good)-1],
		"changed": append(slices.Clone(good[:len(good)-1]), '!'), "progress": ProgressFrame(1),
	} {
		if push(second, Spec.Length, frames) == nil || receiver.Kept() > 0 {
			t.Errorf("%s: it was taken", name)
		}
	}
	if push(second, Spec.Length-1, good) == nil {
		t.Error("a chunk past the object's end was taken")
	}
	if err := push(second, Spec.Length, good); err != nil {
		t.Fatal(err)
	}
	if _, got, err := FetchWhole(t, first, holder, "spare"); err != nil || !bytes.Equal(got, Media) {
		t.Errorf("the spare came back as %d bytes, and %v", len(got), err)
	}
}
