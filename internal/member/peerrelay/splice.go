package peerrelay

import (
	"context"
	"io"
	"sync"
	"time"
)

// idleStream is longer than members keep an unused connection.
const idleStream = 3 * time.Minute

var buffers = sync.Pool{New: func() any { return new([maxPiece]byte) }}

// splice joins a stream that a member opened to a new one in the session of the member that it names.
func (s *Server) splice(opener string, from *stream) {
	defer from.Reset()
	streams := s.streams.Add(1)
	defer s.streams.Add(-1)
	if streams > int64(s.limits.Connections) || !s.allowanceOf(opener).opens.Allow() {
		s.refused.Add(1)
		from.ResetWithError(codeOverLimit)
		return
	}
	from.SetReadDeadline(time.Now().Add(deadAfter))
	target, err := readTarget(from)
	if err != nil {
		return
	}
	from.SetReadDeadline(time.Time{})
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	to, err := s.open(ctx, target)
	if err != nil {
		from.ResetWithError(codeNotAttached)
		return
	}
	end := func() {
		cancel()
		from.Reset()
		to.Reset()
	}
	idle := time.AfterFunc(idleStream, end)
	defer idle.Stop()
	var answering sync.WaitGroup
	answering.Go(func() {
		if s.copy(ctx, opener, from, to, idle) != io.EOF {
			end()
			return
		}
		from.CloseWrite() // a reset would discard what the opener has yet to read
	})
	s.copy(ctx, opener, to, from, idle)
	end()
	answering.Wait()
}

// copy charges the bytes to the member that opened the stream, so nobody can use up another's share.
func (s *Server) copy(ctx context.Context, opener string, to, from *stream, idle *time.Timer) error {
	buf := buffers.Get().(*[maxPiece]byte)
	defer buffers.Put(buf)
	for {
		n, err := from.Read(buf[:])
		if err != nil {
			return err
		}
		idle.Reset(idleStream)
		if err := s.Carry(ctx, opener, n); err != nil {
			return err
		}
		if _, err := to.Write(buf[:n]); err != nil {
			return err
		}
	}
}
