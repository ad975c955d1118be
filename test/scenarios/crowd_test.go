package scenarios

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// crowdCases are the ways in which a crowd starts one cold video. Rates are in copies a second.
var crowdCases = []struct {
	name        string
	originRate  float64
	killFirst   bool
	mostFetched float64
}{
	{"fast origin", 0, false, 1.25},
	{"slow origin", 0.1, false, 1.25},
	{"first fetcher killed half way", 0.25, true, 2},
}

const mostUploaded = 6

// viewing is one member of a crowd, in this process or another.
type viewing struct {
	viewer *lab.Viewer
	status func() (fromOrigin, uploaded int64)
	kill   func()
}

// runCrowd starts every viewing within a second, and returns the origin's and the busiest member's uploads, in copies.
func runCrowd(t testing.TB, campus *Campus, crowd []viewing, file File, originRate float64, killFirst bool) (fetched, uploaded float64) {
	size := float64(file.Content.Size())
	if originRate > 0 {
		campus.Origin.SetUplink(int(originRate * size))
	}
	failures := make([]error, len(crowd))
	var viewers sync.WaitGroup
	for i, v := range crowd {
		viewers.Go(func() {
			time.Sleep(time.Second * time.Duration(i) / time.Duration(len(crowd)))
			failures[i] = v.viewer.Download(t.Context(), file.URL, file.Content)
		})
	}
	killed := -1
	if killFirst {
		Eventually(t, "half of the video to leave the origin", func() bool { return float64(campus.Origin.Sent()) > size/2 })
		most := int64(0)
		for i, v := range crowd {
			if fromOrigin, _ := v.status(); fromOrigin > most {
				killed, most = i, fromOrigin
			}
		}
		crowd[killed].kill()
	}
	viewers.Wait()
	for i, v := range crowd {
		if i == killed {
			continue
		}
		if failures[i] != nil {
			t.Errorf("viewer %d: %v", i, failures[i])
		}
		_, sent := v.status()
		uploaded = max(uploaded, float64(sent)/size)
	}
	return float64(campus.Origin.Sent()) / size, uploaded
}

// The benchmark below is the full size, and has the tighter bounds. This one fits the race
// detector. Its file has six slices, so it allows for a few that a busy machine fetches twice.
func TestCrowdCostsTheOriginAboutOneCopy(t *testing.T) {
	for _, c := range crowdCases {
		// Under the detector, twelve members in one process are slower than an unlimited origin, and rightly overtaken.
		if c.originRate == 0 && RaceDetector() {
			continue
		}
		t.Run(c.name, func(t *testing.T) {
			campus := New(t, NoParent)
			for i := range 3 {
				campus.Parent(fmt.Sprint("parent-", i))
			}
			var crowd []viewing
			for i := range 12 {
				client := campus.Client(fmt.Sprint("client-", i))
				crowd = append(crowd, viewing{
					viewer: client.Viewer,
					status: func() (int64, int64) { return client.Served(fetch.Origin), client.Uploaded() },
					kill:   func() { client.Wire.Cut(); client.Stop() },
				})
			}
			fetched, uploaded := runCrowd(t, campus, crowd, campus.Publish("final.mp4", 12*mib), 2*c.originRate, c.killFirst)
			if fetched > c.mostFetched+0.75 || uploaded > mostUploaded {
				t.Errorf("the origin sent %.2f copies and the busiest member %.2f", fetched, uploaded)
			}
		})
	}
}

// BenchmarkCrowd has 50 client processes under 3 parents start one cold 64 MiB video.
func BenchmarkCrowd(b *testing.B) {
	binary := Build(b)
	for _, c := range crowdCases {
		b.Run(c.name, func(b *testing.B) {
			var worstFetched, worstUploaded float64
			for b.Loop() {
				campus := Alone(b)
				_, invite := startCoordinators(b, binary, 3)
				var crowd []viewing
				var clients []*Process
				for range 50 {
					client := binary.Start(b, "run", b.TempDir(), append(campus.ClientFlags(), "--join", invite)...)
					clients = append(clients, client)
					crowd = append(crowd, viewing{
						viewer: NewViewer(b, client.Status.Listen, client.Status.Data),
						status: func() (int64, int64) { now := client.Now(b).Client; return now.Served["origin"], now.Uploaded },
						kill:   func() { client.Process.Kill() },
					})
				}
				fetched, uploaded := runCrowd(b, campus, crowd, campus.Publish("final.mp4", 64*mib), c.originRate, c.killFirst)
				worstFetched, worstUploaded = max(worstFetched, fetched), max(worstUploaded, uploaded)
				for _, client := range clients {
					client.End(os.Kill)
				}
			}
			b.ReportMetric(worstFetched, "origin-copies")
			b.ReportMetric(worstUploaded, "busiest-copies")
			if worstFetched > c.mostFetched || worstUploaded > mostUploaded {
				b.Errorf("the origin sent %.2f copies and the busiest member %.2f", worstFetched, worstUploaded)
			}
		})
	}
}

func TestFollowerTakesOverFromAClaimantWhoseOriginStalls(t *testing.T) {
	t.Parallel()
	campus := New(t)
	file := File{URL: "https://lectures.test/stall.mp4", Content: lab.Noise(9, mib)}
	stalled := make(chan struct{})
	campus.Origin.Mux.HandleFunc("lectures.test/stall.mp4", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("User-Agent") == "unlucky" {
			close(stalled)
			<-r.Context().Done()
			return
		}
		lab.File(file.Content, "v1")(w, r)
	})
	claimant, follower := campus.Client("claimant"), campus.Client("follower")
	go claimant.Viewer.Do(t.Context(), http.MethodGet, file.URL, nil, "User-Agent", "unlucky")
	<-stalled

	Equal(t, "the follower", follower.Download(file), Served{Origin: mib})
}

func TestLongReadDrawsOnSeveralHolders(t *testing.T) {
	t.Parallel()
	campus := New(t)
	film := campus.Publish("film.mp4", 16*mib)
	holders := []*Client{campus.Client("a"), campus.Client("b")}
	for i, holder := range holders {
		holder.Download(film)
		campus.Announced(i + 1)
	}
	before := []int64{holders[0].Uploaded(), holders[1].Uploaded()}

	Equal(t, "the viewer", campus.Client("viewer").Download(film), Served{Peer: 16 * mib})

	for i, holder := range holders {
		if share := holder.Uploaded() - before[i]; share < 2*mib {
			t.Errorf("holder %d sent only %d bytes", i, share)
		}
	}
}

func TestMemberWithSharingOffFetchesButIsNeverNamed(t *testing.T) {
	t.Parallel()
	campus, holder, private, lecture := neighbours(t, func(c *configs.Client) { c.NoShare = true })
	Equal(t, "the private member", private.Download(lecture), Served{Peer: clipSize})
	Check(t, holder.Library.Delete(t.Context(), holder.Store.Videos()[0].ID))

	Equal(t, "the next viewer", campus.Client("next").Download(lecture), Served{Origin: clipSize})
	Equal(t, "the private member's uploads", private.Uploaded(), 0)
}

func TestEvictionDropsAPlentifulVideoBeforeALastCopy(t *testing.T) {
	t.Parallel()
	campus := New(t)
	rare, popular, next := campus.Publish("rare.mp4", mib), campus.Publish("popular.mp4", mib), campus.Publish("next.mp4", mib)
	small := campus.Client("small", func(c *configs.Client) { c.MaxSize = 2*mib + 500*kib })
	small.Download(rare)
	for i := range 3 {
		campus.Client(fmt.Sprint("fan-", i)).Download(popular)
	}
	small.Download(popular)
	campus.Announced(5)
	Eventually(t, "both videos to be closed", func() bool { return len(small.Store.NextToEvict(9)) == 2 })
	Check(t, small.CountCopies(t.Context()))

	small.Download(next)

	Equal(t, "the older video, which nobody else has", small.Download(rare), Served{Disk: mib})
}

func TestRevokedMemberCanNeitherFetchNorBeFetchedFrom(t *testing.T) {
	t.Parallel()
	campus, revoked, viewer, lecture := neighbours(t)
	other := campus.Publish("other.mp4", mib)
	viewer.Download(other)

	Check(t, campus.Master.Coordinator.Revoke(t.Context(), revoked.Identity.ID()))

	Eventually(t, "the others to hear", func() bool { return viewer.Identity.Revoked(revoked.Identity.ID()) })
	Equal(t, "a video that only the revoked member holds", viewer.Download(lecture), Served{Origin: clipSize})
	Equal(t, "the revoked member's own viewing", revoked.Download(other), Served{Origin: mib})
	Eventually(t, "it to be told why", func() bool {
		return strings.Contains(fmt.Sprint(revoked.Status(t.Context()).Notices), "has been revoked")
	})
}

func TestOnlyHolderServesEveryoneWhenNobodyElseCan(t *testing.T) {
	t.Parallel()
	campus := New(t)
	lecture := campus.Publish("lecture.mp4", clipSize)
	campus.Client("holder").Download(lecture)
	campus.Announced(1)
	for i := range 4 {
		private := campus.Client(fmt.Sprint("private-", i), func(c *configs.Client) { c.NoShare = true })
		Equal(t, "a viewer who will not pass it on", private.Download(lecture), Served{Peer: clipSize})
	}
}
