package scenarios

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// faults are what can go wrong between a viewer and a neighbour that holds the video.
var faults = []struct {
	name  string
	cause func(campus *Campus, holder *Client)
	// partly says that some bytes still come from the neighbour.
	partly bool
}{
	{"peer killed in mid-transfer", func(_ *Campus, h *Client) { h.Wire.After(clipSize/3, h.Wire.Cut) }, true},
	{"peer hung in mid-transfer", func(_ *Campus, h *Client) { h.Wire.After(clipSize/3, h.Wire.Freeze) }, true},
	{"peer silent", func(_ *Campus, h *Client) { h.Wire.Freeze() }, false},
	{"peer dead", func(_ *Campus, h *Client) { h.Wire.Cut() }, false},
	{"coordinator silent", func(c *Campus, _ *Client) { c.Master.Wire.Freeze() }, false},
	{"coordinator dead", func(c *Campus, _ *Client) { c.Master.Wire.Cut() }, false},
}

func neighbours(t testing.TB, changes ...func(*configs.Client)) (campus *Campus, holder, viewer *Client, lecture File) {
	campus = New(t)
	lecture = campus.Publish("lecture.mp4", clipSize)
	holder, viewer = campus.Client("holder"), campus.Client("viewer", changes...)
	holder.Download(lecture)
	campus.Announced(1)
	return campus, holder, viewer, lecture
}

func TestViewerGetsExactBytesWhateverFails(t *testing.T) {
	for _, fault := range faults {
		t.Run(fault.name, func(t *testing.T) {
			t.Parallel()
			campus, holder, viewer, lecture := neighbours(t)
			fault.cause(campus, holder)

			got := viewer.Download(lecture)

			if got.Peer+got.Origin != clipSize || got.Origin == 0 || (got.Peer > 0) != fault.partly {
				t.Errorf("the sources were %+v", got)
			}
		})
	}
}

// BenchmarkTimeAddedByAFault compares a download past each fault with one by a client that has no campus.
func BenchmarkTimeAddedByAFault(b *testing.B) {
	timed := func(client *Client, file File) time.Duration {
		started := time.Now()
		client.Download(file)
		return time.Since(started)
	}
	for _, fault := range faults {
		b.Run(fault.name, func(b *testing.B) {
			var total, worst time.Duration
			for b.Loop() {
				alone := Alone(b)
				baseline := timed(alone.Client("alone"), alone.Publish("lecture.mp4", clipSize))
				campus, holder, viewer, lecture := neighbours(b)
				fault.cause(campus, holder)
				added := timed(viewer, lecture) - baseline
				total, worst = total+added, max(worst, added)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(total.Milliseconds())/float64(b.N), "ms-added")
			b.ReportMetric(float64(worst.Milliseconds()), "ms-worst")
		})
	}
}

func TestTransferResumesOnAnotherPeer(t *testing.T) {
	t.Parallel()
	campus, first, second, lecture := neighbours(t)
	second.Download(lecture)
	campus.Announced(2)
	// Whichever sends a megabyte first dies of it.
	for _, pair := range [][2]*Client{{first, second}, {second, first}} {
		pair[0].Wire.After(mib, func() {
			pair[1].Wire.After(0, nil)
			pair[0].Wire.Cut()
		})
	}

	Equal(t, "the third viewer", campus.Client("third").Download(lecture), Served{Peer: clipSize})
}

func TestClientThatNeverReachedItsMasterStillCaches(t *testing.T) {
	t.Parallel()
	campus := New(t)
	lecture := campus.Publish("lecture.mp4", clipSize)
	client := campus.Client("laptop", func(*configs.Client) { campus.Master.Wire.Cut() })

	Equal(t, "the first viewing", client.Download(lecture), Served{Origin: clipSize})
	Equal(t, "the second", client.Download(lecture), Served{Disk: clipSize})
	if notices := client.Status(t.Context()).Notices; len(notices) != 1 || !strings.Contains(notices[0], "Off campus") {
		t.Errorf("the notices are %q", notices)
	}

	campus.Master.Wire.Mend()
	campus.Announced(1)
}

func TestRefusedViewerGetsTheRefusalThoughAPeerHoldsTheFile(t *testing.T) {
	t.Parallel()
	campus := New(t)
	lecture := File{URL: "https://lectures.test/closed.mp4", Content: lab.Noise(1, clipSize)}
	campus.Origin.Mux.HandleFunc("lectures.test/closed.mp4", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Cookie") != "course=enrolled" {
			w.Header().Set("X-Reason", "not enrolled")
			http.Error(w, "enrol first", http.StatusForbidden)
			return
		}
		lab.File(lecture.Content, "v1")(w, r)
	})
	student, stranger := campus.Client("student"), campus.Client("stranger")
	student.Viewer.Header.Set("Cookie", "course=enrolled")
	student.Download(lecture)
	campus.Announced(1)

	refusal := stranger.Get(lecture.URL)

	Equal(t, "status", refusal.StatusCode, http.StatusForbidden)
	Equal(t, "the origin's own words", refusal.Header.Get("X-Reason")+": "+string(refusal.Bytes), "not enrolled: enrol first\n")
	Equal(t, "the holder's uploads", student.Uploaded(), 0)
	stranger.Viewer.Header.Set("Cookie", "course=enrolled")
	Equal(t, "the same viewer once enrolled", stranger.Download(lecture), Served{Peer: clipSize})
}

func TestRefusedViewerGetsTheRefusalThoughAPeerHoldsTheYouTubeVideo(t *testing.T) {
	t.Parallel()
	campus := New(t)
	lecture := campus.Upload("lecture", lab.Public, clipSize)
	holder, viewer := campus.Client("holder"), campus.Client("viewer")
	own := holder.Ask(lecture)
	holder.Download(own)
	campus.Announced(1)
	refused := viewer.Ask(lecture)
	campus.YouTube.Refuse(refused.URL)

	Equal(t, "a refused playback", viewer.Get(refused.URL).StatusCode, http.StatusForbidden)
	Equal(t, "a forged signature, with the bytes on disk", holder.Get(strings.Replace(own.URL, "sig=", "sig=x", 1)).StatusCode, http.StatusForbidden)
	Equal(t, "the holder's uploads", holder.Uploaded(), 0)
}

func TestRotOnAPeersDiskNeverReachesAViewer(t *testing.T) {
	t.Parallel()
	_, holder, viewer, lecture := neighbours(t)
	files, _ := filepath.Glob(filepath.Join(holder.Store.Videos()[0].Path, "*"))
	file, err := os.OpenFile(files[0], os.O_WRONLY, 0)
	Check(t, err)
	_, err = file.WriteAt([]byte("rot"), mib+5)
	Check(t, err)
	Check(t, file.Close())

	if got := viewer.Download(lecture); got.Peer < mib || got.Origin < 256*kib {
		t.Errorf("the sources were %+v", got)
	}
	Equal(t, "the holder heals from the viewer", holder.Download(lecture), Served{Disk: clipSize - 256*kib, Peer: 256 * kib})
}

func TestFolderDeletedByHandLeavesTheDirectory(t *testing.T) {
	t.Parallel()
	_, holder, viewer, lecture := neighbours(t)
	stored := holder.Store.Videos()[0]

	Check(t, os.RemoveAll(stored.Path))

	Eventually(t, "the holder to go unnamed", func() bool { return !isNamed(t, holder, viewer, stored.ID) })
	Equal(t, "videos in the library", len(holder.Store.Videos()), 0)
	Equal(t, "the next viewing", holder.Download(lecture), Served{Origin: clipSize})
}
