package scenarios

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/member/schedule"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func addPreload(t *testing.T, master *lab.Master, rate string, urls ...string) string {
	t.Helper()
	request := api.PreloadRequest{URLs: urls, Rate: rate, Window: "now", Quality: "480p"}
	added, err := callRole[api.PreloadResponse](t, master.Dir, http.MethodPost, "/api/v1/preloads", request)
	Check(t, err)
	return added.ID
}

func awaitPreload(t *testing.T, master *lab.Master, what string, reached func(schedule.ListStatus) bool) (list schedule.ListStatus) {
	t.Helper()
	err := lab.Await(what, func() bool {
		overview, err := master.Coordinator.Preloads(t.Context())
		if err != nil {
			return false
		}
		list = overview.Lists[0]
		return reached(list)
	})
	if err != nil {
		t.Fatalf("%v: %+v", err, list)
	}
	return list
}

func pinned(client *Client) int {
	return len(slices.DeleteFunc(client.Store.Videos(), func(v cachestore.VideoInfo) bool { return !v.Pinned }))
}

// publishLecture returns the playlists and segments of a stream's lower quality, as a player asks for them.
func publishLecture(campus *Campus, segmentSize int64) []File {
	playlist := func(name, text string) File {
		content := bytes.NewReader([]byte("#EXTM3U\n" + text))
		campus.Origin.Mux.Handle(lab.SiteHost+"/talk/"+name, lab.File(content, "v1"))
		return File{URL: "https://" + lab.SiteHost + "/talk/" + name, Content: content}
	}
	return []File{
		playlist("master.m3u8", "#EXT-X-STREAM-INF:BANDWIDTH=900000,RESOLUTION=854x480\nlow.m3u8\n"+
			"#EXT-X-STREAM-INF:BANDWIDTH=4000000,RESOLUTION=1920x1080\nabsent.m3u8\n"),
		playlist("low.m3u8", "#EXT-X-TARGETDURATION:4\n#EXTINF:4,\n0.ts\n#EXTINF:4,\n1.ts\n#EXT-X-ENDLIST\n"),
		campus.Publish("talk/0.ts", segmentSize), campus.Publish("talk/1.ts", segmentSize),
	}
}

func TestClassGetsPreloadedLecturesFromTheGateways(t *testing.T) {
	Long(t)
	t.Parallel()
	const size, token = 1 << 20, "Zq81xKf0PwTn"
	campus := New(t)
	north, south, student := campus.Gateway("north"), campus.Gateway("south"), campus.Client("student")
	const signed = "https://" + lab.SiteHost + "/week1.mp4?Key-Pair-Id=K1&Signature="
	file, stream := File{URL: signed + "student", Content: lab.Noise(1, size)}, publishLecture(campus, size/2)
	campus.Origin.Mux.HandleFunc(lab.SiteHost+"/week1.mp4", func(w http.ResponseWriter, r *http.Request) {
		if !r.URL.Query().Has("Signature") {
			http.Error(w, "not signed", http.StatusForbidden)
			return
		}
		lab.File(file.Content, "v1")(w, r)
	})
	id := addPreload(t, campus.Master, "200Mbit", signed+token, stream[0].URL,
		"https://"+lab.SiteHost+"/ks/"+token+"/gone.mp4?key="+token, "https://other.test/1.mp4")

	list := awaitPreload(t, campus.Master, "both gateways to finish", func(l schedule.ListStatus) bool {
		return l.State == schedule.Failed && len(l.URLs[0].Gateways) == 2
	})

	for i, want := range []string{"done ", "done ", "failed the answer was 404", "failed other.test is not a listed host"} {
		for _, g := range list.URLs[i].Gateways {
			Contains(t, list.URLs[i].URL, fmt.Sprint(g.State, " ", g.Problem), want)
		}
	}
	Equal(t, "pins", [2]int{pinned(north), pinned(south)}, [2]int{2, 2})
	Contains(t, "the master's notices", strings.Join(campus.Master.Status(t.Context()).Notices, " "), "failed for 2 of its 4 URLs")
	served := student.Measure(func() {
		for _, each := range append(stream, file) {
			student.Download(each)
		}
	})
	if sent := campus.Origin.Sent(); sent > 2*size*105/100 || served.Peer < 2*size*95/100 {
		t.Errorf("the origin sent %d bytes for %d of lectures, and the student had %+v", sent, 2*size, served)
	}

	shown, _ := json.Marshal(list)
	Equal(t, "the token is shown or logged", strings.Contains(string(shown)+campus.Log(), token), false)
	_, err := student.Member.PollPreloads(t.Context(), coordinator.PreloadPoll{})
	Contains(t, "a client that asks for the lists", fmt.Sprint(err), "may not call")
	Check(t, filepath.WalkDir(student.Dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && strings.HasSuffix(path, ".json") {
			text, _ := os.ReadFile(path)
			Equal(t, "the token is in "+entry.Name(), bytes.Contains(text, []byte(token)), false)
		}
		return nil
	}))

	_, err = callRole[admin.None](t, campus.Master.Dir, http.MethodDelete, "/api/v1/preloads/"+id, admin.None{})
	Check(t, err)
	Settles(t, "pins after cancelling", func() int { return pinned(north) + pinned(south) }, 0)
}

func TestPreloadSurvivesRestartsAndANewLeader(t *testing.T) {
	Long(t)
	t.Parallel()
	const size = 2 << 20
	address := FreeAddress(t)
	fixed := func(c *configs.Master) { c.Listen = address }
	campus := New(t, fixed)
	gateway, file := campus.Gateway("gateway"), campus.Publish("week1.mp4", size)
	addPreload(t, campus.Master, "6Mbit", file.URL)
	Eventually(t, "a start", func() bool { return pinned(gateway) == 1 })

	Check(t, gateway.Stop())
	Check(t, campus.Master.Stop())
	first, err := campus.AddMaster("master", fixed)
	Check(t, err)
	campus.Master = first
	second, err := campus.AddMaster("second")
	Check(t, err)
	_, err = campus.AddMaster("third")
	Check(t, err)
	Eventually(t, "three voters", func() bool { // a replica is ready once it has tried to join
		roster, err := first.Coordinator.Roster(t.Context())
		return err == nil && len(slices.DeleteFunc(roster.Members, func(m coordinator.MemberInfo) bool { return m.Address == "" })) == 3
	})
	gateway = campus.Client("gateway")
	awaitPreload(t, second, "progress", func(l schedule.ListStatus) bool { return l.State != schedule.Waiting })
	Check(t, first.Stop())

	list := awaitPreload(t, second, "the end", func(l schedule.ListStatus) bool { return l.State == schedule.Done })
	Equal(t, "bytes held", list.URLs[0].Gateways[0].Bytes, size)
	Equal(t, "playing it", gateway.Download(file), Served{Disk: size})
	if sent := campus.Origin.Sent(); sent > size*115/100 { // the part that was cut short may come again
		t.Errorf("the origin sent %d bytes for a file of %d", sent, size)
	}
}
