package peer

import (
	"context"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
)

const writeTimeout = 10 * time.Second

// upload is one transfer to a peer.
type upload struct {
	*Server
	ctx    context.Context
	to     flushingWriter
	id     cachestore.ObjectID
	copies []*cachestore.Object
	buf    []byte
	err    error
}

func (u *upload) close() {
	chunks.PutBuffer(u.buf)
	u.closeCopies()
	http.NewResponseController(u.to.ResponseWriter).SetWriteDeadline(time.Time{})
}

func (u *upload) closeCopies() {
	for _, object := range u.copies {
		object.Close()
	}
}

// sendChunk looks the object up afresh before it gives up, since a fill may have made it meanwhile.
func (u *upload) sendChunk(offset int64) (end int64, sent bool) {
	if end, sent := u.sendFromCopies(offset); sent {
		return end, true
	}
	u.closeCopies()
	u.copies = u.copiesOf(u.id)
	return u.sendFromCopies(offset)
}

func (u *upload) sendFromCopies(offset int64) (end int64, sent bool) {
	for _, object := range u.copies {
		if chunk, data, ok := u.readWithReceipt(u.id, object, offset, u.buf); ok {
			object.Reused(len(data))
			u.to.ResponseWriter.Write(chunkHead(chunk)) // it leaves with the data, and so does an error
			u.err = u.send(u.ctx, data, u.to)
			return chunk.End, true
		}
	}
	return 0, false
}

// send writes media bytes within the upload limit.
func (s *Server) send(ctx context.Context, data []byte, to io.Writer) error {
	step, pace := len(data), s.limit.Load().pace
	if pace != nil {
		step = pace.Burst()
	}
	for part := range slices.Chunk(data, step) {
		if pace != nil {
			if err := pace.WaitN(ctx, len(part)); err != nil {
				return err
			}
		}
		s.uploaded.Add(int64(len(part)))
		if _, err := to.Write(part); err != nil {
			return err
		}
	}
	return nil
}

// flushingWriter sends each write at once, and gives up on a peer that takes nothing.
type flushingWriter struct{ http.ResponseWriter }

func (f flushingWriter) Write(data []byte) (int, error) {
	control := http.NewResponseController(f.ResponseWriter)
	control.SetWriteDeadline(time.Now().Add(writeTimeout))
	n, err := f.ResponseWriter.Write(data)
	if err == nil {
		err = control.Flush()
	}
	return n, err
}
