package scenarios

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"mime"
	"mime/multipart"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestEveryRangeFormFromEverySource(t *testing.T) {
	t.Parallel()
	const size = clipSize
	forms := []struct {
		header     []string
		status     int
		start, end int64
	}{
		{[]string{"Range", "bytes=0-0"}, 206, 0, 1},
		{[]string{"Range", "bytes=262143-262144"}, 206, 262143, 262145},
		{[]string{"Range", "bytes=1000-2097152"}, 206, 1000, 2097153},
		{[]string{"Range", "bytes=-5"}, 206, size - 5, size},
		{[]string{"Range", "bytes=4194305-"}, 206, 4194305, size},
		{[]string{"Range", "bytes=3000000-99999999"}, 206, 3000000, size},
		{[]string{"Range", "bytes=-99999999"}, 206, 0, size},
		{[]string{"Range", "bytes=0-9", "If-Range", `"v1"`}, 206, 0, 10},
		{[]string{"Range", "bytes=0-9", "If-Range", `"v0"`}, 200, 0, size},
		{[]string{"Range", "bytes=0-9", "If-Range", `W/"v1"`}, 200, 0, size},
		{nil, 200, 0, size},
	}
	campus := New(t)
	lecture := campus.Publish("lecture.mp4", size)
	first, second := campus.Client("first"), campus.Client("second")
	for _, client := range []*Client{first, first, second} {
		for _, form := range forms {
			reply := client.Get(lecture.URL, form.header...)
			wantRange := ""
			if form.status == 206 {
				wantRange = fmt.Sprintf("bytes %d-%d/%d", form.start, form.end-1, size)
			}
			if reply.Err != nil || reply.StatusCode != form.status || reply.Header.Get("Content-Range") != wantRange ||
				reply.ContentLength != form.end-form.start || !bytes.Equal(reply.Bytes, Slice(lecture.Content, form.start, form.end)) {
				t.Errorf("%q: %d %q with %d bytes, %v", form.header, reply.StatusCode, reply.Header.Get("Content-Range"), len(reply.Bytes), reply.Err)
			}
		}
		beyond := client.Get(lecture.URL, "Range", fmt.Sprintf("bytes=%d-", size))
		Equal(t, "a range beyond the end", fmt.Sprint(beyond.StatusCode, beyond.Header["Content-Range"]), fmt.Sprintf("416 [bytes */%d]", size))
		checkParts(t, client.Get(lecture.URL, "Range", "bytes=1-2,3000000-3000009"), lecture, [][2]int64{{1, 3}, {3000000, 3000010}})
		campus.Announced(1)
	}
	if sent := campus.Origin.Sent(); sent > size+size/20 {
		t.Errorf("the origin sent %d bytes of a %d-byte file", sent, size)
	}
}

func checkParts(t *testing.T, reply Reply, file File, want [][2]int64) {
	t.Helper()
	_, params, _ := mime.ParseMediaType(reply.Header.Get("Content-Type"))
	parts := multipart.NewReader(bytes.NewReader(reply.Bytes), params["boundary"])
	for _, span := range want {
		part, err := parts.NextPart()
		Check(t, err)
		data, _ := io.ReadAll(part)
		Equal(t, "a part's range", part.Header.Get("Content-Range"), fmt.Sprintf("bytes %d-%d/%d", span[0], span[1]-1, file.Content.Size()))
		Equal(t, "a part's bytes", string(data), string(Slice(file.Content, span[0], span[1])))
	}
}

func TestCacheStatusIsTrueOfTheFirstByte(t *testing.T) {
	t.Parallel()
	campus := New(t)
	lecture := campus.Publish("lecture.mp4", clipSize)
	first, second := campus.Client("first"), campus.Client("second")
	status := func(c *Client, span string) string {
		return c.Get(lecture.URL, "Range", "bytes="+span).Header.Get("Cache-Status")
	}
	want := func(what, got, part string) {
		t.Helper()
		if !strings.HasPrefix(got, "potluck; ") || !strings.Contains(got, part) || strings.Contains(got, "peer") != strings.Contains(part, "peer") {
			t.Errorf("%s: Cache-Status is %q, want %q in it", what, got, part)
		}
	}

	want("a cold range", status(first, "0-999"), "fwd=")
	want("the same range", status(first, "0-999"), "hit")
	want("the next range of a held file", status(first, "1000-1999"), "fwd=")
	campus.Announced(1)
	want("a neighbour's range", status(second, "500-2999"), "detail=peer")
}

func TestSeekIntoAHugeFileFetchesOnlyWhatIsNeeded(t *testing.T) {
	t.Parallel()
	const start, length = 4_100_000_000, 700_000
	campus := New(t)
	film := campus.Publish("film.mp4", 4<<30+1)
	var client *Client
	for i, name := range []string{"first", "second"} {
		client = campus.Client(name)
		reply := client.Get(film.URL, "Range", fmt.Sprintf("bytes=%d-%d", start, start+length-1))
		Equal(t, "the bytes are right", bytes.Equal(reply.Bytes, Slice(film.Content, start, start+length)), true)
		Equal(t, "bytes stored", client.Store.Videos()[0].Bytes, length)
		campus.Announced(i + 1)
	}
	Settles(t, "bytes from the origin, less audits", func() int64 { return campus.Origin.Sent() - client.AuditBytes() }, length+kib)
}

func TestFileLargerThanTheQuotaStreamsThroughAndEvictsNothing(t *testing.T) {
	t.Parallel()
	campus := Alone(t)
	favourite, film := campus.Publish("favourite.mp4", mib), campus.Publish("film.mp4", 12*mib)
	client := campus.Client("small", func(c *configs.Client) { c.MaxSize = 3 * mib })
	client.Download(favourite)

	Equal(t, "the film", client.Download(film), Served{Origin: 12 * mib})

	Equal(t, "within the quota", client.Store.Usage().Bytes <= 3*mib, true)
	Equal(t, "the favourite", client.Download(favourite), Served{Disk: mib})
}

// BenchmarkFourGigabyteFile reports the heap's peak while one is stored and then served again.
func BenchmarkFourGigabyteFile(b *testing.B) {
	campus := Alone(b)
	client := campus.Client("viewer")
	var peak atomic.Uint64
	go func() {
		for stats := new(runtime.MemStats); b.Context().Err() == nil; time.Sleep(50 * time.Millisecond) {
			runtime.ReadMemStats(stats)
			peak.Store(max(peak.Load(), stats.HeapInuse))
		}
	}()
	for i := 0; b.Loop(); i++ {
		film := campus.Publish(fmt.Sprint(i, ".mp4"), 4<<30)
		Equal(b, "the miss", client.Download(film), Served{Origin: 4 << 30})
		Equal(b, "the hit", client.Download(film), Served{Disk: 4 << 30})
	}
	b.ReportMetric(float64(peak.Load())/mib, "MiB-heap")
}

// dripping serves the first kilobyte of a file at once, and the rest when released.
func dripping(campus *Campus, size int64) (file File, release func(), bodies *atomic.Int64) {
	file, bodies = File{URL: "https://lectures.test/drip.mp4", Content: lab.Noise(7, size)}, &atomic.Int64{}
	released := make(chan struct{})
	campus.Origin.Mux.HandleFunc("lectures.test/drip.mp4", func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodHead && r.Header.Get("Range") != "bytes=0-0" {
			bodies.Add(1)
		}
		lab.File(file.Content, "v1")(&dripWriter{ResponseWriter: w, released: released, gone: r.Context().Done()}, r)
	})
	return file, sync.OnceFunc(func() { close(released) }), bodies
}

type dripWriter struct {
	http.ResponseWriter
	released, gone <-chan struct{}
	started        bool
}

func (w *dripWriter) Write(p []byte) (int, error) {
	if w.started || len(p) <= kib {
		return w.ResponseWriter.Write(p)
	}
	w.started = true
	w.ResponseWriter.Write(p[:kib])
	http.NewResponseController(w.ResponseWriter).Flush()
	select {
	case <-w.released:
	case <-w.gone:
	}
	n, err := w.ResponseWriter.Write(p[kib:])
	return n + kib, err
}

func TestLaterViewerReadsWhileTheFillIsWrittenAndOutlivesTheFirst(t *testing.T) {
	t.Parallel()
	campus := Alone(t)
	file, release, bodies := dripping(campus, mib)
	client := campus.Client("shared")
	start := func() (*http.Response, []byte) {
		response, err := client.Viewer.Do(t.Context(), http.MethodGet, file.URL, nil)
		Check(t, err)
		head := make([]byte, kib)
		_, err = io.ReadFull(response.Body, head)
		Check(t, err)
		return response, head
	}
	first, _ := start()
	second, head := start()
	defer second.Body.Close()

	first.Body.Close()
	release()

	Check(t, lab.Compare(io.MultiReader(bytes.NewReader(head), second.Body), file.Content))
	Equal(t, "bodies asked of the origin", bodies.Load(), 1)
}

func TestSimultaneousMissesCostOneCopy(t *testing.T) {
	t.Parallel()
	campus := Alone(t)
	lecture := campus.Publish("lecture.mp4", mib)
	client := campus.Client("shared")
	var viewers sync.WaitGroup
	for range 20 {
		viewers.Go(func() {
			if err := client.Viewer.Download(t.Context(), lecture.URL, lecture.Content); err != nil {
				t.Error(err)
			}
		})
	}
	viewers.Wait()
	if sent := campus.Origin.Sent(); sent > mib+kib {
		t.Errorf("the origin sent %d bytes of a %d-byte file", sent, mib)
	}
}

func TestCutBodyLooksCutAndTheNextFetchIsWhole(t *testing.T) {
	t.Parallel()
	campus := Alone(t)
	file := File{URL: "https://lectures.test/cut.mp4", Content: lab.Noise(3, mib)}
	var cut atomic.Bool
	campus.Origin.Mux.HandleFunc("lectures.test/cut.mp4", func(w http.ResponseWriter, r *http.Request) {
		if cut.Swap(true) {
			lab.File(file.Content, "v1")(w, r)
			return
		}
		maps.Copy(w.Header(), http.Header{"Content-Type": {"video/mp4"}, "Etag": {`"v1"`}, "Content-Length": {fmt.Sprint(mib)}})
		w.Write(Slice(file.Content, 0, 400_000))
		http.NewResponseController(w).Flush()
		panic(http.ErrAbortHandler)
	})
	client := campus.Client("viewer")

	if reply := client.Get(file.URL); reply.Err == nil {
		t.Errorf("a cut body ended cleanly after %d bytes", len(reply.Bytes))
	}
	client.Download(file)
}

func TestChangedFileNeverMixesWithItsOldBytes(t *testing.T) {
	t.Parallel()
	campus := New(t)
	var version atomic.Uint64
	campus.Origin.Mux.HandleFunc("lectures.test/edited.mp4", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-cache")
		lab.File(lab.Noise(version.Load(), clipSize), fmt.Sprint(version.Load()))(w, r)
	})
	const url = "https://lectures.test/edited.mp4"
	first, second := campus.Client("first"), campus.Client("second")
	first.Get(url, "Range", "bytes=0-999999")
	campus.Announced(1)

	version.Store(1)

	edited := File{URL: url, Content: lab.Noise(1, clipSize)}
	Equal(t, "a viewer whose neighbour has the old file", second.Download(edited), Served{Origin: clipSize})
	campus.Announced(2)
	Equal(t, "the viewer who has part of the old file", first.Download(edited), Served{Peer: clipSize})
	Equal(t, "bytes that it still stores", first.Store.Videos()[0].Bytes, clipSize)
}

func TestPartsFromDiskPeersAndOriginMakeOneFile(t *testing.T) {
	t.Parallel()
	campus := New(t)
	lecture := campus.Publish("lecture.mp4", clipSize)
	neighbour, viewer := campus.Client("neighbour"), campus.Client("viewer")
	neighbour.Get(lecture.URL, "Range", "bytes=1000000-1999999")
	viewer.Get(lecture.URL, "Range", "bytes=3000000-3499999")
	campus.Announced(2)

	Equal(t, "the whole file", viewer.Download(lecture), Served{Disk: 500_000, Peer: 1_000_000, Origin: clipSize - 1_500_000})
}

func TestVideosAndMembershipSurviveARestart(t *testing.T) {
	t.Parallel()
	campus, holder, viewer, lecture := neighbours(t)
	id, ca := holder.Identity.ID(), holder.Viewer.Transport.TLSClientConfig.RootCAs
	Check(t, holder.Stop())

	holder = campus.Client("holder")

	Equal(t, "member id", holder.Identity.ID(), id)
	Equal(t, "the CA is the same", holder.Viewer.Transport.TLSClientConfig.RootCAs.Equal(ca), true)
	Equal(t, "its own viewing", holder.Download(lecture), Served{Disk: clipSize})
	Equal(t, "a neighbour's", viewer.Download(lecture), Served{Peer: clipSize})
}
