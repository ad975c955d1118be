package benchmarks

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/test/labtest"
)

// crowdedStore holds tiny objects, since their number is what is measured.
type crowdedStore struct {
	*cachestore.Store
	perVideo, objects int
}

var tinyBody = make([]byte, 100)

func fillStore(b *testing.B, dir string, objects, perVideo int) *crowdedStore {
	store, err := cachestore.Open(dir, cachestore.Options{MaxSize: 1 << 40})
	labtest.Check(b, err)
	s := &crowdedStore{Store: store, perVideo: perVideo}
	for range objects {
		s.add(b)
	}
	return s
}

func (s *crowdedStore) open(number int) (cachestore.Video, *cachestore.Object) {
	video := cachestore.Video{ID: strconv.Itoa(number / s.perVideo), Title: "A lecture"}
	return video, s.Object(video, cachestore.ObjectSpec{Name: strconv.Itoa(number), Length: int64(len(tinyBody))})
}

func (s *crowdedStore) add(b *testing.B) {
	video, object := s.open(s.objects)
	defer object.Close()
	labtest.Check(b, object.Put(cachestore.NewChunk(0, tinyBody), tinyBody))
	labtest.Check(b, s.SetShared(video.ID, true))
	s.objects++
}

// BenchmarkStart gives the time from starting the process to the end of a hit, with 100,000 objects stored.
func BenchmarkStart(b *testing.B) {
	bed := newTestbed(b)
	file := publish(bed.Campus, "kept", 1, mebibyte)[0]
	for _, perVideo := range []int{100, 1} {
		b.Run(fmt.Sprintf("%d-to-a-video", perVideo), func(b *testing.B) {
			dir := b.TempDir()
			labtest.Check(b, fillStore(b, dir, 100_000, perVideo).Close())
			first := bed.start(b, dir)
			first.download(b, file)
			first.Terminate()

			var waits []time.Duration
			var memory []int64
			for range rounds {
				started, asked := time.Now(), bed.Origin.Requests()
				process := bed.binary.Start(b, "run", dir, bed.ClientFlags()...)
				client{Process: process, viewer: labtest.NewViewer(b, process.Status.Listen, dir)}.download(b, file)
				waits, memory = append(waits, time.Since(started)), append(memory, process.Memory(b, "RssAnon"))
				labtest.Equal(b, "requests to the origin", bed.Origin.Requests()-asked, 0)
				process.Terminate()
			}
			report(b, map[string]float64{"s-to-first-hit": median(waits).Seconds(), "MiB": float64(median(memory)) / mebibyte})
		})
	}
}

// BenchmarkStoreAtScale gives the CPU time of reading a random object, and of storing one in a
// full store, which evicts as much. Videos have ten objects. It needs 5 GB of disk.
func BenchmarkStoreAtScale(b *testing.B) {
	const operations = 2000
	for _, objects := range []int{20_000, 1_000_000} {
		b.Run(strconv.Itoa(objects), func(b *testing.B) {
			s := fillStore(b, b.TempDir(), objects, 10)
			defer s.Close()
			cost := func(operation func()) float64 {
				var samples []time.Duration
				for range rounds {
					before := cpuTime(b, os.Getpid())
					for range operations {
						operation()
					}
					samples = append(samples, cpuTime(b, os.Getpid())-before)
				}
				return float64(median(samples).Microseconds()) / operations
			}
			buf := make([]byte, cachestore.ChunkSize)
			read := cost(func() {
				_, object := s.open(rand.IntN(objects))
				defer object.Close()
				_, err := object.Read(cachestore.Span{End: int64(len(tinyBody))}, buf)
				labtest.Check(b, err)
			})
			full := s.Usage().Bytes
			s.SetMaxSize(full)
			evict := cost(func() { s.add(b) })
			if s.Usage().Bytes > full {
				b.Error("the store grew, so it did not evict")
			}
			report(b, map[string]float64{"µs/read": read, "µs/store-and-evict": evict})
		})
	}
}
