package peer

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const (
	// slowestChunk drops a peer that manages less than about 1 Mbit/s.
	slowestChunk = 2 * time.Second
	// longestStall is how long a follower waits on a claimant that is alive but getting nothing.
	longestStall = 3 * time.Second
)

// Transfer asks one peer for a span of an object.
type Transfer struct {
	From   member.Contact
	Object cachestore.ObjectID
	Span   byterange.Span
	// Claim, if set, asks the peer to wait for the bytes that it has promised under this key.
	Claim *member.Key
	// Insist says that nobody else can send the span, so the peer should although it has asked us to try others.
	Insist bool
	// Timeout is how long the first byte may take. A later silence may be half as long again.
	Timeout time.Duration
	// OnChunk gets each chunk, in order and checked. Its data lasts only for the call.
	OnChunk func(cachestore.Chunk, []byte) error
	// OnProgress, if set, hears how far the claimant has come.
	OnProgress func(position int64)
}

// errStopped marks the errors that are no fault of the peer's.
var errStopped = errors.New("the transfer was stopped")

// Fetch runs a transfer. It returns nil when the peer has sent all that it has, which may be nothing.
func (c *Client) Fetch(ctx context.Context, t Transfer) error {
	watched, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	in := &incoming{Transfer: t, client: c, advanced: time.Now()}
	in.watchdog = time.AfterFunc(t.Timeout, func() { giveUp(ErrTooSlow) })
	defer in.watchdog.Stop()

	query := ""
	if t.Claim != nil {
		query = "&claim=" + keyText(*t.Claim)
	} else if t.Insist {
		query = "&insist"
	}
	body, err := c.openChunks(watched, t, query)
	err = named(err)
	if err == nil {
		defer body.Close()
		in.body = body
		err = in.receive()
	}
	if err == nil {
		c.health.answered(t.From.ID, true)
		return nil
	}
	if ctx.Err() != nil || errors.Is(err, ErrBusy) || errors.Is(err, ErrTryOthers) || errors.Is(err, errStopped) {
		return err
	}
	if watched.Err() != nil {
		err = ErrTooSlow
	}
	c.blame(t.From, err)
	return err
}

// incoming is a transfer under way. Its Span shrinks as chunks arrive.
type incoming struct {
	Transfer
	client   *Client
	body     io.Reader
	watchdog *time.Timer // runs only while waiting for the peer
	frameDue time.Time
	position int64
	advanced time.Time
}

func (in *incoming) Read(p []byte) (int, error) {
	silence := in.Timeout * 3 / 2
	if !in.frameDue.IsZero() {
		silence = min(silence, time.Until(in.frameDue))
	}
	in.watchdog.Reset(silence)
	defer in.watchdog.Stop()
	return in.body.Read(p)
}

func (in *incoming) receive() error {
	buf := chunks.GetBuffer()
	defer chunks.PutBuffer(buf)
	for {
		in.frameDue = time.Time{}
		_, err := io.ReadFull(in, buf[:1])
		if err == io.EOF {
			return nil
		}
		in.frameDue = time.Now().Add(slowestChunk + 2*in.Timeout)
		switch {
		case err != nil:
		case buf[0] == frameChunk:
			err = in.receiveChunk(buf)
		case buf[0] == frameProgress && in.Claim != nil:
			err = in.receiveProgress(buf[:8])
		default:
			err = fmt.Errorf("the peer sent a frame of kind %d", buf[0])
		}
		if err != nil {
			return err
		}
	}
}

func (in *incoming) receiveChunk(buf []byte) error {
	chunk, data, err := readChunk(in, buf)
	if err != nil {
		return err
	}
	if in.Span.Len() <= 0 || !chunk.Has(in.Span.Start) {
		return fmt.Errorf("%w: it is not the one asked for", errBadChunk)
	}
	if err := checkReceipt(in.client.identity, in.client.witnesses, in.Object, chunk); err != nil {
		return err
	}
	if err := in.OnChunk(chunk, data); err != nil {
		return errors.Join(errStopped, err)
	}
	in.Span.Start, in.advanced = chunk.End, time.Now()
	return nil
}

func (in *incoming) receiveProgress(buf []byte) error {
	if _, err := io.ReadFull(in, buf); err != nil {
		return unexpectedEOF(err)
	}
	if position := int64(binary.BigEndian.Uint64(buf)); position > in.position {
		in.position, in.advanced = position, time.Now()
		if in.OnProgress != nil {
			in.OnProgress(position)
		}
	}
	if time.Since(in.advanced) > longestStall {
		// Its origin or its own leader is at fault, so it stays good for what it holds.
		return errors.Join(errStopped, ErrTooSlow)
	}
	return nil
}
