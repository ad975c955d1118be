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

const (
	writeTimeout = 10 * time.Second
	// progressEvery is how often a waiting follower hears that this member is alive.
	progressEvery = 50 * time.Millisecond
)

// upload is one transfer to a peer.
type upload struct {
	*Server
	ctx    context.Context
	to     flushingWriter
	want   wanted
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
	u.copies = u.copiesOf(u.want)
	return u.sendFromCopies(offset)
}

func (u *upload) sendFromCopies(offset int64) (end int64, sent bool) {
	for _, object := range u.copies {
		if chunk, data, ok := u.readWithReceipt(u.want.id, object, offset, u.buf); ok {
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

// serveChunks sends chunks from the start of span until one is missing. If the
// request names a claim that this member has promised, it waits for that chunk.
func (s *Server) serveChunks(w http.ResponseWriter, r *http.Request, want wanted) {
	query, limit := r.URL.Query(), s.limit.Load()
	place := &slot{member: want.member, ahead: query.Has("ahead"), following: query.Has("claim"), since: time.Now()}
	if !limit.take(place) {
		http.Error(w, "busy", http.StatusTooManyRequests)
		return
	}
	defer limit.release(place)
	withinLimit := s.fanout.take(want.id, want.span.Start, want.member)
	if !withinLimit && !query.Has("claim") && !query.Has("insist") {
		http.Error(w, "others have just been sent this", http.StatusConflict)
		return
	}
	claim, _ := parseKey(query.Get("claim")) // with none, no promise matches
	w.Header().Set("Content-Type", "application/octet-stream")
	u := upload{Server: s, ctx: r.Context(), to: flushingWriter{w}, want: want, buf: chunks.GetBuffer()}
	defer u.close()

	for span := want.span; span.Len() > 0 && u.err == nil; {
		promise, changed := s.Promises.Watch(claim, span.Start)
		if end, sent := u.sendChunk(span.Start); sent {
			span.Start = end
			if limit.givesWay(place) {
				return
			}
			continue
		}
		if promise == nil {
			return
		}
		_, u.err = u.to.Write(progressFrame(max(promise.position.Load(), promise.span.Start)))
		select {
		case <-changed:
		case <-time.After(progressEvery):
		case <-r.Context().Done():
			return
		}
	}
}
