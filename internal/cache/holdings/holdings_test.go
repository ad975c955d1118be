package holdings

import (
	"crypto/sha256"
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
)

// folder is an open store, and what it has announced.
type folder struct {
	*cachestore.Store
	t         testing.TB
	announced sync.Map
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, dir string) *folder {
	f := &folder{t: t}
	var err error
	f.Store, err = cachestore.Open(dir, cachestore.Options{
		MaxSize: 1 << 30, MinFree: 1,
		OnOffer:   func(id string, _ bool) { f.announced.Store(id, coordinator.Summary{}) },
		OnSummary: func(id, summary string) { f.announced.Store(id, Parse(summary)) },
	})
	check(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

// put stores a segment, after calling record.
func (f *folder) put(video string, segment int64, record func(string, coordinator.Part)) {
	object := f.Object(cachestore.Video{ID: video}, cachestore.ObjectSpec{Name: fmt.Sprint(segment), Length: 1})
	defer object.Close()
	record(video, coordinator.Part{Rendition: "r", Position: segment})
	check(f.t, object.Put(cachestore.Chunk{Span: cachestore.Span{End: 1}, Digest: sha256.Sum256([]byte{1})}, []byte{1}))
	check(f.t, f.SetShared(video, true))
}

// want checks an announced summary. With no segments, it is unknown.
func (f *folder) want(what, video string, segments ...int64) {
	f.t.Helper()
	var want coordinator.Summary
	for i, segment := range segments {
		if one := coordinator.SummaryOf(video, coordinator.Part{Rendition: "r", Position: segment}); i == 0 {
			want = one
		} else {
			want = want.Union(one)
		}
	}
	if got, _ := f.announced.Load(video); got != want {
		f.t.Errorf("%s: announced %q, want %q", what, got, want)
	}
}

func TestSummaryLivesAndGoesWithItsVideo(t *testing.T) {
	dir, crashed := t.TempDir(), t.TempDir()
	f := open(t, dir)
	for _, segment := range []int64{1, 2, 7} {
		f.put("video", segment, New(f.Store).Record)
	}
	f.want("as it is stored", "video", 1, 2, 7)
	f.announced.Clear()
	f.Reoffer()
	f.want("offered again", "video", 1, 2, 7)

	check(t, os.CopyFS(crashed, os.DirFS(dir)))
	open(t, crashed).want("after a crash", "video", 1, 2, 7)

	check(t, f.Remove("video"))
	f.put("video", 9, New(f.Store).Record)
	f.want("stored anew", "video", 9)
}

func TestUnknownSummaryStaysUnknown(t *testing.T) {
	f := open(t, t.TempDir())
	recorder := New(f.Store)
	f.put("earlier", 1, func(string, coordinator.Part) {})
	f.put("earlier", 2, recorder.Record)
	f.want("stored with no summary", "earlier")

	f.put("spare", 1, func(video string, part coordinator.Part) {
		recorder.Merge(video, coordinator.Summary{})
		recorder.Record(video, part)
	})
	f.want("begun by a sender with no summary", "spare")
}

func BenchmarkRecord(b *testing.B) {
	f := open(b, b.TempDir())
	recorder := New(f.Store)
	f.put("video", 0, recorder.Record)
	part := coordinator.Part{Rendition: "r"}
	for b.Loop() {
		part.Position++
		recorder.Record("video", part)
	}
}
