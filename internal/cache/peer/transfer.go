package peer

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/cache/gate"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// The caller decides whether a peer is quick enough. These only make sure that every transfer ends.
const (
	// slowestChunk drops a peer that manages less than about 200 kbit/s.
	slowestChunk = 10 * time.Second
	// longestStall is how long a peer may be silent beyond the Timeout, or a claimant alive but getting nothing.
	longestStall = 3 * time.Second
)

// maxRead is one TLS record.
const maxRead = 16 << 10

// Transfer asks one peer for a span of an object.
type Transfer struct {
	From   member.Contact
	Object cachestore.ObjectID
	Span   byterange.Span
	// Key opens the object if it is gated.
	Key gate.Key
	// Claim, if set, asks the peer to wait for the bytes that it has promised under this key.
	Claim *member.Key
	// Insist says that nobody else can send the span, so the peer should although it has asked us to try others.
	Insist bool
	// Ahead says that no viewer waits, so the peer may stop early for one who does.
	Ahead bool
	// Timeout is the usual limit on a peer's silence. The transfer ends by itself longestStall after that.
	Timeout time.Duration
	// OnChunk gets each chunk, in order and checked. Its data lasts only for the call.
	OnChunk func(cachestore.Chunk, []byte) error
	// OnRead, if set, hears of the bytes of a chunk as they come.
	OnRead func(n int)
	// OnProgress, if set, hears how far the claimant has come, whenever it has no chunk to send.
	OnProgress func(position int64)
}

// errStopped marks the errors that are no fault of the peer's.
var errStopped = errors.New("the transfer was stopped")

// Fetch runs a transfer. It returns nil when the peer has sent all that it has, which may be nothing.
// If ctx ends with the cause ErrTooSlow, the peer is skipped until it is heard again, for which Fetch waits a little.
func (c *Client) Fetch(ctx context.Context, t Transfer) error {
	watched, giveUp := context.WithCancelCause(context.WithoutCancel(ctx))
	defer giveUp(nil)
	in := &incoming{Transfer: t, ctx: ctx, client: c, advanced: time.Now()}
	in.watchdog = time.AfterFunc(t.Timeout+longestStall, func() { giveUp(ErrTooSlow) })
	defer in.watchdog.Stop()
	stopped := make(chan struct{})
	stopWatching := context.AfterFunc(ctx, func() {
		if context.Cause(ctx) != ErrTooSlow {
			giveUp(nil)
			close(stopped)
			return
		}
		c.blame(t.From, ErrTooSlow)
		close(stopped)
		wait.For(watched, lateAnswer)
		giveUp(nil)
	})

	body, err := c.openChunks(watched, t, t.query())
	err = named(err)
	if err == nil {
		defer body.Close()
		in.body = body
		err = in.receive()
	}
	if !stopWatching() {
		<-stopped
	}
	switch {
	case err == nil || errors.Is(err, errHeardLate):
		c.health.answered(t.From.ID, err == nil)
	case errors.Is(err, errBadChunk):
		c.blame(t.From, err)
	case ctx.Err() != nil || errors.Is(err, ErrBusy) || errors.Is(err, ErrTryOthers) || errors.Is(err, errStopped):
	case watched.Err() != nil:
		err = ErrTooSlow
		fallthrough
	default:
		c.blame(t.From, err)
	}
	return err
}

func (t Transfer) query() (query string) {
	if t.Claim != nil {
		return "&claim=" + keyText(*t.Claim)
	}
	if t.Insist {
		query += "&insist"
	}
	if t.Ahead {
		query += "&ahead"
	}
	return query
}

// errHeardLate ends a transfer whose peer was given up on, and had only paused.
var errHeardLate = errors.New("the peer was heard again, too late")

// incoming is a transfer under way. Its Span shrinks as chunks arrive.
type incoming struct {
	Transfer
	ctx      context.Context
	client   *Client
	body     io.Reader
	watchdog *time.Timer // runs only while waiting for the peer
	frameDue time.Time
	inChunk  bool
	position int64
	advanced time.Time
}

func (in *incoming) Read(p []byte) (int, error) {
	silence := in.Timeout + longestStall
	if !in.frameDue.IsZero() {
		silence = min(silence, time.Until(in.frameDue))
	}
	in.watchdog.Reset(silence)
	defer in.watchdog.Stop()
	// A large read would return only when it is full, and the peer would look silent meanwhile.
	n, err := in.body.Read(p[:min(len(p), maxRead)])
	if n > 0 && context.Cause(in.ctx) == ErrTooSlow {
		return 0, errHeardLate
	}
	if n > 0 && in.inChunk && in.OnRead != nil {
		in.OnRead(n)
	}
	return n, err
}

func (in *incoming) receive() error {
	buf := chunks.GetBuffer()
	defer chunks.PutBuffer(buf)
	for {
		in.frameDue, in.inChunk = time.Time{}, false
		_, err := io.ReadFull(in, buf[:1])
		if err == io.EOF {
			return nil
		}
		in.frameDue = time.Now().Add(slowestChunk + 2*in.Timeout)
		switch {
		case err != nil:
		case buf[0] == frameChunk:
			in.inChunk = true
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
	}
	if in.OnProgress != nil {
		in.OnProgress(in.position)
	}
	if time.Since(in.advanced) > longestStall {
		// Its origin or its own leader is at fault, so it stays good for what it holds.
		return errors.Join(errStopped, ErrTooSlow)
	}
	return nil
}
