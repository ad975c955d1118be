package surrogate

import (
	"cmp"
	"context"
	"errors"
	"os"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/crowd/blobstore"
	"github.com/potluck-cache/potluck/internal/crowd/overlay"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/member"
)

const (
	// A parent may not have heard of a new child yet.
	relinkTries = 10
	relinkDelay = 50 * time.Millisecond
	// A fetch may take fetchTimeout, plus the time that its size needs at protocol.MinFetchRate.
	fetchTimeout = 15 * time.Second
	// untilDismissed outlasts any assignment, whose end unpins every file.
	untilDismissed = 365 * 24 * time.Hour
)

// openFile fetches a file through the tree unless it is stored. It pins it for retention, or with zero for the whole assignment.
func (a *assignment) openFile(ctx context.Context, info protocol.FileInfo, retention time.Duration) (*os.File, error) {
	blobs := a.surrogate.blobs
	pinnedUntil := time.Now().Add(cmp.Or(retention, untilDismissed))
	if file := blobs.Open(info.Digest, pinnedUntil); file != nil {
		return file, nil
	}
	if err := a.collapse(ctx, info.Digest, func() error { return a.fill(info, pinnedUntil) }); err != nil {
		return nil, err
	}
	if file := blobs.Open(info.Digest, pinnedUntil); file != nil {
		return file, nil
	}
	return nil, blobstore.ErrFull
}

func (a *assignment) fill(info protocol.FileInfo, pinnedUntil time.Time) error {
	blobs := a.surrogate.blobs
	if file := blobs.Open(info.Digest, pinnedUntil); file != nil { // an earlier fill has just ended
		return file.Close()
	}
	if !blobs.MakeRoom(info.Size) {
		return blobstore.ErrFull
	}
	request := protocol.FileRequest{Path: info.Path, Digest: info.Digest}
	return a.askParent(info.Size, func(ctx context.Context, from member.Contact) error {
		body, err := overlay.Open(ctx, a.surrogate.endpoint, from, protocol.RouteBytes, request)
		if err != nil {
			return err
		}
		defer body.Close()
		// Asking for one byte more reads to the end, which keeps the connection.
		_, _, err = blobs.Put(body, info.Size+1, info.Digest, pinnedUntil)
		return err
	})
}

// collapse joins the work under way for a key, or starts it. The work goes on if the caller leaves.
func (a *assignment) collapse(ctx context.Context, key string, work func() error) error {
	flight := a.flights.DoChan(key, func() (any, error) { return nil, work() })
	select {
	case <-ctx.Done():
		return ctx.Err()
	case result := <-flight:
		return result.Err
	}
}

// askParent falls back to the origin only if the parent fails or sends wrong bytes.
func (a *assignment) askParent(size int64, ask func(context.Context, member.Contact) error) (err error) {
	try := func(ctx context.Context, from member.Contact) error {
		ctx, cancel := context.WithTimeout(ctx, fetchTimeout+protocol.TransferTime(size, protocol.MinFetchRate))
		defer cancel()
		return ask(ctx, from)
	}
	config := a.config.Load()
	for range relinkTries {
		err = try(config.parentCtx, config.Parent)
		if err == nil {
			return nil
		}
		relinking := protocol.StatusOf(err) == protocol.ErrForbidden.Status || config.parentCtx.Err() != nil
		if !relinking || !wait.For(a.ctx, relinkDelay) {
			break
		}
		config = a.config.Load()
	}
	if protocol.IsFinal(err) || errors.Is(err, blobstore.ErrFull) || config.Parent.ID == a.originID {
		return err
	}
	a.surrogate.Log.Debug("the parent failed, so asking the origin", "parent", config.Parent.Address, "cause", err)
	return try(a.ctx, config.Origin.Contact)
}
