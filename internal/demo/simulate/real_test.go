package simulate

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/test/labtest"
)

const shrink = 100

// BenchmarkBesideRealClients plays one trace in the simulator and on 30 real clients, which sleep,
// evict and audit. Videos are a hundredth of their size, and are fetched as ranges, so OriginOnly is zero.
func BenchmarkBesideRealClients(b *testing.B) {
	const tolerance = 0.03
	campus := Campus{Disk: 10e6, Uptime: 0.4, Adoption: 1, Seed: 1}
	trace := Workload{Users: 30, Days: 2, Videos: 200, ViewsADay: 30, Zipf: 0.8}.Trace(campus)
	views := slices.Collect(trace.Views)
	for i, v := range views {
		views[i].Length, views[i].Watched, views[i].OriginOnly = v.Length/shrink, v.Watched/shrink, 0
	}
	trace.Views = slices.Values(views)
	simulated, err := Run(b.Context(), Potluck, campus, trace)
	labtest.Check(b, err)

	real := realCampus{Campus: labtest.New(b), b: b, model: campus, awake: make([]*labtest.Client, trace.Users), published: map[int]lab.Video{}}
	var watched, uplink int64
	for _, v := range views {
		real.sleepAndWake(v.At)
		if cost := real.watch(v); v.At >= trace.Span/periods*warmUp {
			watched, uplink = watched+v.Watched, uplink+cost
		}
	}
	labtest.Equal(b, "bytes counted", watched, simulated.Watched)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(len(views)), "views")
	b.ReportMetric(100*simulated.Saved, "simulated-%-saved")
	b.ReportMetric(100*savedShare(watched, uplink), "real-%-saved")
	if math.Abs(simulated.Saved-savedShare(watched, uplink)) > tolerance {
		b.Errorf("the simulator saved %.3f and the real clients %.3f", simulated.Saved, savedShare(watched, uplink))
	}
}

type realCampus struct {
	*labtest.Campus
	b         *testing.B
	model     Campus
	awake     []*labtest.Client
	published map[int]lab.Video
}

// settle is longer than a client takes to tell its parent of a change.
const settle = 30 * time.Millisecond

// sleepAndWake stops a client for a sleep, since the directory would take ten real seconds to miss it.
func (r realCampus) sleepAndWake(at time.Duration) {
	for user, client := range r.awake {
		switch up := r.model.Awake(user, at); {
		case up && client == nil:
			r.awake[user] = r.Client(fmt.Sprint("laptop", user), func(c *configs.Client) { c.MaxSize = configs.Size(r.model.Disk) })
			labtest.Check(r.b, r.awake[user].CountCopies(r.b.Context()))
		case !up && client != nil:
			client.Viewer.Transport.CloseIdleConnections()
			labtest.Check(r.b, client.Stop())
			r.awake[user] = nil
		}
	}
}

// watch returns the bytes that the origin sent for a view's media.
func (r realCampus) watch(v View) int64 {
	video, published := r.published[v.Video]
	if !published {
		video = lab.Video{ID: fmt.Sprintf("%011d", len(r.published)), Title: "A video"}
		for i, format := range formats {
			length := int64(r.model.seconds(v.Video)*format.bytesPerSecond) / shrink
			video.Tracks = append(video.Tracks, lab.Track{Itag: 134 + i, MIME: "video/mp4", Height: 360, Content: lab.Noise(uint64(v.Video*len(formats)+i), length)})
		}
		r.published[v.Video] = video
		r.YouTube.Add(video)
	}
	client := r.awake[v.User]
	answer, err := client.Viewer.Ask(r.b.Context(), video.ID)
	labtest.Check(r.b, err)
	before := r.Origin.Sent()
	reply := client.Get(answer.StreamingData.Formats[v.Format].URL, "Range", fmt.Sprintf("bytes=0-%d", v.Watched-1))
	labtest.Check(r.b, reply.Err)
	if !slices.Equal(reply.Bytes, labtest.Slice(video.Tracks[v.Format].Content, 0, v.Watched)) {
		r.b.Fatalf("%s, and not the origin's bytes", reply.Status)
	}
	time.Sleep(settle)
	return r.Origin.Sent() - before
}
