package peer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/member"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// This is the route by which a client pushes a spare to a gateway. Package spares decides when, and what is kept.

// pushedChunkTimeout is how long each chunk of a push may take.
const pushedChunkTimeout = 30 * time.Second

// ErrUnwanted means that a gateway wants no spare of a video.
var ErrUnwanted = errors.New("the gateway wants no spare of this video")

// Spare names an object that is pushed.
type Spare struct {
	Video  member.Key
	Object cachestore.ObjectID
	Length int64
	// Summary is the sender's, of the whole video, as text. Earlier releases send none.
	Summary string
}

// NextChunk returns a push's next chunk, checked against its receipt, or io.EOF. The data lasts until the next call.
type NextChunk func() (cachestore.Chunk, []byte, error)

// SpareReceiver is a gateway's store of spares.
type SpareReceiver interface {
	Wants(from string, video member.Key) bool
	// Receive may return ErrBusy.
	Receive(from string, spare Spare, next NextChunk) error
	// Find returns the id under which an object's spare is stored.
	Find(cachestore.ObjectID) (cachestore.ObjectID, bool)
}

// ProposeSpare returns ErrUnwanted unless the gateway would take a push.
func (c *Client) ProposeSpare(ctx context.Context, to member.Contact, spare Spare) error {
	return c.postSpare(ctx, to, spare, nil)
}

// PushSpare sends the frames that write makes.
func (c *Client) PushSpare(ctx context.Context, to member.Contact, spare Spare, write func(context.Context, io.Writer) error) error {
	ctx, cancel := context.WithCancel(ctx)
	body, frames := io.Pipe()
	written := make(chan error, 1)
	go func() {
		written <- write(ctx, frames)
		frames.Close()
	}()
	err := c.postSpare(ctx, to, spare, body)
	cancel()
	body.Close()
	return errors.Join(err, <-written)
}

func (c *Client) postSpare(ctx context.Context, to member.Contact, spare Spare, frames io.Reader) error {
	path := route(spare.Object, "spare", byterange.Span{End: spare.Length}) + "&video=" + keyText(spare.Video)
	if spare.Summary != "" {
		path += "&summary=" + url.QueryEscape(spare.Summary)
	}
	answer, err := c.members.Do(ctx, to, http.MethodPost, path, frames)
	if err == nil {
		answer.Close()
	}
	return named(err)
}

// WriteWhileIdle writes the frames of a push. It stops with ErrBusy for a peer, whose viewer is waiting.
func (s *Server) WriteWhileIdle(ctx context.Context, to io.Writer, object *cachestore.Object, spans []byterange.Span) error {
	buf := chunks.GetBuffer()
	defer chunks.PutBuffer(buf)
	for _, span := range spans {
		for span.Len() > 0 {
			if uploads, _ := s.limit.Load().share(""); uploads > 0 || !s.Open() {
				return ErrBusy
			}
			chunk, data, ok := s.readWithReceipt(object.ID(), object, span.Start, buf)
			if !ok {
				break
			}
			to.Write(chunkHead(chunk)) // an error shows again below
			if err := s.send(ctx, data, to); err != nil {
				return err
			}
			span.Start = chunk.End
		}
	}
	return nil
}

// serveSpare takes chunk frames for the object, whose length is the span's end.
// With no body, it only says whether they would be wanted.
func (s *Server) serveSpare(w http.ResponseWriter, r *http.Request, want wanted) {
	video, ok := parseKey(r.URL.Query().Get("video"))
	if !ok {
		http.Error(w, "a video's key is needed", http.StatusBadRequest)
		return
	}
	if s.Spares == nil || !s.Spares.Wants(want.member, video) {
		http.Error(w, "no spare is wanted", http.StatusGone)
		return
	}
	if r.ContentLength == 0 {
		return
	}
	buf := chunks.GetBuffer()
	defer chunks.PutBuffer(buf)
	spare := Spare{Video: video, Object: want.id, Length: want.span.End, Summary: r.URL.Query().Get("summary")}
	err := s.Spares.Receive(want.member, spare, func() (cachestore.Chunk, []byte, error) {
		http.NewResponseController(w).SetReadDeadline(time.Now().Add(pushedChunkTimeout))
		return s.readPushed(r.Body, want.id, buf)
	})
	if errors.Is(err, ErrBusy) {
		http.Error(w, "busy", http.StatusTooManyRequests)
	} else if err != nil {
		s.Log.Debug("a spare was not taken", "member", want.member, "cause", err)
		http.Error(w, "the spare was not taken", http.StatusGone)
	}
}

func (s *Server) readPushed(frames io.Reader, id cachestore.ObjectID, buf []byte) (chunk cachestore.Chunk, data []byte, err error) {
	_, err = io.ReadFull(frames, buf[:1])
	if err == io.EOF {
		return chunk, nil, err
	}
	if err != nil || buf[0] != frameChunk {
		return chunk, nil, fmt.Errorf("%w: it has no frame", errors.Join(errBadChunk, err))
	}
	if chunk, data, err = readChunk(frames, buf); err != nil {
		return chunk, nil, err
	}
	return chunk, data, checkReceipt(s.Identity, s.Witnesses, id, chunk)
}
