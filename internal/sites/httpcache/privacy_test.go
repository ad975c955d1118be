package httpcache_test

import (
	"fmt"
	"net/http"
	"sync"
	"testing"

	"github.com/potluck-cache/potluck/coordinator"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestPrivateRequestIsSentOnceAndNoMemberLearnsOfIt(t *testing.T) {
	Long(t)
	t.Parallel()
	for path, lookups := range map[string]float64{"/api/me": 0, "/mine.mp4": 2} {
		site, arrived, release := newSite(New(t)), make(chan struct{}, 9), make(chan struct{})
		site.handle(path, func(w http.ResponseWriter, r *http.Request) {
			arrived <- struct{}{}
			<-release
			w.Header().Set("Cache-Control", "private, no-store")
			fmt.Fprint(w, "for ", r.Header.Get("Cookie"))
		})
		var asking sync.WaitGroup
		people := map[string]*Client{"ann": site.Client("ann"), "bob": site.Client("bob")}
		for person, client := range people {
			asking.Go(func() {
				Equal(t, "the answer", string(client.Get(siteURL+path, "Accept", "*/*", "Cookie", person).Bytes), "for "+person)
			})
			<-arrived
		}
		leader, err := site.Client("snoop").Member.Claim(t.Context(), coordinator.Claim{Key: coordinator.KeyOf("0 " + siteURL + path), End: 1})
		close(release)
		asking.Wait()
		Check(t, err)
		Equal(t, "the member that a claim on "+path+" names", leader, nil)
		Equal(t, "requests", fmt.Sprint(site.asked("")), fmt.Sprintf("[GET %s GET %[1]s]", path))

		people["ann"].Get(siteURL+path, "Cookie", "a later one")
		Equal(t, "look-ups of "+path, Metric(t, site.Master.Dir, `potluck_lookups_total{tier="parent"}`), lookups)
	}
}

func TestMediaWithNoTellingNameIsSharedOnceTheOriginHasSaidWhatItIs(t *testing.T) {
	t.Parallel()
	site := newSite(New(t))
	site.handle("/download", serveSegment)
	file := segment(siteURL + "/download")
	site.Gateway("holder", noSpares).Download(file)
	site.Announced(1)
	Equal(t, "a downloader", site.Client("downloader").Download(file), Served{Peer: segmentSize})
	player := site.Client("player")
	player.Viewer.Header.Set("Sec-Fetch-Dest", "video")
	Equal(t, "a player", player.Download(file), Served{Peer: segmentSize})
	Equal(t, "requests", fmt.Sprint(site.asked("")), "[GET /download GET /download GET /download bytes=0-1023]")
}
