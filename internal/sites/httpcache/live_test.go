package httpcache_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const (
	liveURL    = "http://" + lab.SiteHost + "/live/"
	liveWindow = 6
	// mostCopies is what a crowd may cost the origin, in copies of the stream.
	mostCopies = 1.3
)

// broadcast is a live stream whose playlist the origin says may be kept for a day, and its viewers, under two parents.
type broadcast struct {
	*site
	size      int64
	published atomic.Int64
	viewers   []*lab.Viewer
}

func newBroadcast(t testing.TB, clients int, size int64, changes ...func(*configs.Client)) *broadcast {
	b := &broadcast{site: newSite(New(t, NoParent)), size: size}
	b.Parent("north")
	b.Parent("south")
	b.handle("/live/index.m3u8", func(w http.ResponseWriter, _ *http.Request) {
		end := int(b.published.Load())
		w.Header().Set("Cache-Control", "max-age=86400")
		io.WriteString(w, playlist("s", max(0, end-liveWindow), end))
	})
	b.handle("/live/{name}", func(w http.ResponseWriter, r *http.Request) {
		var n int64
		fmt.Sscanf(r.PathValue("name"), "s%d.ts", &n)
		lab.File(lab.Noise(uint64(n), size), "v1")(w, r)
	})
	parents := map[string]bool{}
	for i := range clients {
		client := b.Client(fmt.Sprint("client-", i), changes...)
		b.viewers, parents[client.Member.Parent()] = append(b.viewers, client.Viewer), true
	}
	Equal(t, "parents in use", len(parents), 2)
	return b
}

// follow plays the first n segments as hls.js would: it reloads the playlist every half target duration until the next one is listed.
func (b *broadcast) follow(ctx context.Context, viewer *lab.Viewer, from, end int64, played func(n int64)) error {
	for next := from; next < end; {
		response, err := viewer.Do(ctx, http.MethodGet, liveURL+"index.m3u8", nil)
		if err != nil {
			return err
		}
		listed, err := io.ReadAll(response.Body)
		response.Body.Close()
		for ; err == nil && next < end && strings.Contains(string(listed), fmt.Sprintf("\ns%d.ts", next)); next++ {
			err = viewer.Download(ctx, fmt.Sprintf("%ss%d.ts", liveURL, next), lab.Noise(uint64(next), b.size))
			played(next)
		}
		if err != nil {
			return err
		}
		if next < end {
			time.Sleep(time.Second)
		}
	}
	return nil
}

func TestLiveCrowdAcrossParentsCostsTheOriginOneCopy(t *testing.T) {
	Long(t)
	t.Parallel()
	const segments = 4
	b := newBroadcast(t, 6, segmentSize)
	for n := range int64(segments) {
		b.published.Add(1)
		crowd, ctx := errgroup.WithContext(t.Context())
		for _, viewer := range b.viewers {
			crowd.Go(func() error { return b.follow(ctx, viewer, n, n+1, func(int64) {}) })
		}
		Check(t, crowd.Wait())
	}
	if copies := float64(b.mediaSent()) / (segments * segmentSize); copies > mostCopies {
		t.Errorf("the origin sent %.2f copies", copies)
	}
}

// BenchmarkLiveMinute has 20 clients and a direct viewer follow a 2 Mbit/s stream of two-second segments for a minute.
func BenchmarkLiveMinute(b *testing.B) {
	const clients, segments, size, period = 20, 30, 500_000, 2 * time.Second
	for b.Loop() {
		live := newBroadcast(b, clients, size)
		direct := &lab.Viewer{Header: http.Header{}, Transport: &http.Transport{
			DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
				return new(net.Dialer).DialContext(ctx, network, live.Origin.PlainAddress)
			},
		}}
		limited, stop := context.WithTimeout(b.Context(), 2*segments*period)
		crowd, ctx := errgroup.WithContext(limited)
		var playedAt [clients + 1][segments]time.Time
		for i, viewer := range append(live.viewers, direct) {
			crowd.Go(func() error {
				return live.follow(ctx, viewer, 0, segments, func(n int64) { playedAt[i][n] = time.Now() })
			})
		}
		for range segments {
			live.published.Add(1)
			time.Sleep(period)
		}
		err := crowd.Wait()
		stop()
		Check(b, err)

		// Just before a viewer has segment n, it is behind by every segment from n on that the direct viewer has.
		behind, delay := 0, time.Duration(0)
		for _, times := range playedAt[:clients] {
			for n, at := range times {
				for later := n; later < segments && playedAt[clients][later].Before(at); later++ {
					behind = max(behind, later-n+1)
				}
				delay = max(delay, at.Sub(playedAt[clients][n]))
			}
		}
		copies := float64(live.mediaSent())/(segments*size) - 1 // less the direct viewer's
		b.ReportMetric(copies, "copies")
		b.ReportMetric(float64(behind), "segments-behind")
		b.ReportMetric(delay.Seconds(), "s-behind")
		if copies > mostCopies || behind > 1 {
			b.Errorf("the origin sent %.2f copies, and a viewer was %d segments behind", copies, behind)
		}
	}
}
