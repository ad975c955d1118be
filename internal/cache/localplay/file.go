package localplay

import (
	"io"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// File reads a stored object through the store's checks, so a hole is never taken for data.
type File struct {
	object *cachestore.Object
	length int64
}

// Open returns an object as a File, which must be closed.
func Open(store *cachestore.Store, info cachestore.ObjectInfo) (*File, bool) {
	object, ok := store.Find(info.ID)
	return &File{object, info.Length}, ok
}

// Close releases the object.
func (f *File) Close() { f.object.Close() }

// Size returns how many bytes are held from the start, with no gap.
func (f *File) Size() int64 { return f.heldUntil(0) }

func (f *File) heldUntil(from int64) int64 {
	if held := chunks.Held(f.object, byterange.Span{Start: from, End: f.length}); len(held) > 0 && held[0].Start == from {
		return held[0].End
	}
	return from
}

// ReadAt fails at the first byte that is not held.
func (f *File) ReadAt(p []byte, offset int64) (n int, err error) {
	buf := chunks.GetBuffer()
	defer chunks.PutBuffer(buf)
	for n < len(p) {
		data, err := chunks.Read(f.object, byterange.Span{Start: offset + int64(n), End: offset + int64(len(p))}, buf)
		if err != nil {
			return n, err
		}
		n += copy(p[n:], data)
	}
	return n, nil
}

// read returns what is held from the start of span.
func (f *File) read(span byterange.Span) []byte {
	data := make([]byte, span.Len())
	n, _ := f.ReadAt(data, span.Start)
	return data[:n]
}

// ServeHTTP makes the file seem to end where the run that was asked for does, so that a player plays what there is.
func (f *File) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var from int64
	if ranges, ok := byterange.Parse(r.Header.Get("Range")); ok {
		if spans := byterange.Resolve(ranges, f.length); len(spans) > 0 {
			from = spans[0].Start
		}
	}
	// The bytes are another site's, so no browser may take them for a page. Players go by the content.
	w.Header().Set("Content-Type", "video/mp4")
	http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(f, 0, f.heldUntil(from)))
}
