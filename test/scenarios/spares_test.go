package scenarios

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func noSpares(c *configs.Client) { c.NoSpares = true }

// watchAndLeave has a new client watch something, offer it to the gateway, and go home.
func watchAndLeave(t testing.TB, campus *Campus, name string, watch func(*Client), changes ...func(*configs.Client)) {
	t.Helper()
	client := campus.Client(name, changes...)
	watch(client)
	client.SendSpares()
	client.Viewer.Transport.CloseIdleConnections()
	Check(t, client.Stop())
}

// toldOfSpare returns the client once its parent names the gateway for the one video there.
func toldOfSpare(t testing.TB, client, gateway *Client) *Client {
	t.Helper()
	videos := gateway.Store.Videos()
	Equal(t, "videos on the gateway", len(videos), 1)
	Eventually(t, "the spare to be announced", func() bool { return isNamed(t, gateway, client, videos[0].ID) })
	return client
}

func downloading(file File) func(*Client) { return func(c *Client) { c.Download(file) } }

func TestGatewayKeepsWhatTwoHaveWatchedForThoseWhoComeLater(t *testing.T) {
	campus := New(t)
	gateway, file := campus.Gateway("gateway"), campus.Publish("lecture.mp4", clipSize)
	watchAndLeave(t, campus, "first", downloading(file))
	Equal(t, "videos on the gateway after one viewer", len(gateway.Store.Videos()), 0)
	watchAndLeave(t, campus, "second", func(c *Client) { c.Get(file.URL, "Range", "bytes=0-1048575") })
	watchAndLeave(t, campus, "third", func(c *Client) {
		Equal(t, "with a part spare", toldOfSpare(t, c, gateway).Download(file), Served{Peer: mib, Origin: clipSize - mib})
	})
	Equal(t, "bytes given, none of them twice", Metric(t, gateway.Dir, "potluck_spare_bytes_total"), clipSize)

	Check(t, gateway.Stop())
	gateway = campus.Client("gateway")
	Equal(t, "after a restart, with every viewer gone", toldOfSpare(t, campus.Client("fourth"), gateway).Download(file), Served{Peer: clipSize})
}

func TestGatewayServesASpareToItsOwnDevicesAndDeletesItWithTheVideo(t *testing.T) {
	campus := New(t)
	gateway, video := campus.Gateway("gateway"), campus.Upload("spareSpare0", lab.Public, mib)
	for _, name := range []string{"first", "second"} {
		watchAndLeave(t, campus, name, func(c *Client) { c.Watch(video) })
	}
	Equal(t, "the spare's id", gateway.Store.Videos()[0].ID, coordinator.SpareID(coordinator.KeyOf(video.ID)))
	Equal(t, "a device's first view", gateway.Watch(video), Served{Peer: mib})

	asker := campus.Client("asker")
	Check(t, gateway.Library.Delete(t.Context(), coordinator.SpareID(coordinator.KeyOf(video.ID))))
	Eventually(t, "its own copy to be named", func() bool { return isNamed(t, gateway, asker, video.ID) })

	other := campus.Upload("spareSpare1", lab.Public, mib)
	for _, name := range []string{"third", "fourth"} {
		watchAndLeave(t, campus, name, func(c *Client) { c.Watch(other) })
	}
	gateway.Watch(other)
	role, err := admin.Find(gateway.Dir)
	Check(t, err)
	done, err := admin.Call[api.Deletion](t.Context(), role, http.MethodPost, "/api/v1/deletions", api.DeletionRequest{IDs: []string{other.ID}})
	Check(t, err)
	Equal(t, "the video and its spare", done, api.Deletion{Deleted: 2, Acknowledged: 2})
	Equal(t, "named after the deletion", isNamed(t, gateway, asker, other.ID), false)
}

func TestSpareSavesAsMuchAsAPeerUnderSABR(t *testing.T) {
	campus := New(t)
	video := lab.Video{ID: "spareSabr00", Title: "A talk", Tracks: []lab.Track{Fragments(360, 40, 50*kib), Fragments(0, 40, 5*kib)}}
	campus.YouTube.Add(video)
	gateway := campus.Gateway("gateway")
	for _, name := range []string{"first", "second"} {
		watchAndLeave(t, campus, name, func(c *Client) {
			c.Play(video)
			Check(t, c.AwaitStored(video))
		})
	}
	if served := toldOfSpare(t, campus.Client("third"), gateway).Play(video); served.Peer < 4*served.Origin {
		t.Errorf("with only the spare on campus: %+v", served)
	}
}

func TestNoSpareIsKeptOfWhatMustNotBe(t *testing.T) {
	type changes = []func(*configs.Client)
	for name, c := range map[string]struct {
		gateway, clients changes
		kind             lab.Kind
	}{
		"a gateway with --no-spares": {gateway: changes{noSpares}},
		"a gateway with --strict":    {gateway: changes{strict}},
		"clients with --no-spares":   {clients: changes{noSpares}},
		"clients with --no-share":    {clients: changes{func(c *configs.Client) { c.NoShare = true }}},
		"an unlisted video":          {kind: lab.Unlisted},
	} {
		t.Run(name, func(t *testing.T) {
			campus := New(t)
			gateway, video := campus.Gateway("gateway", c.gateway...), campus.Upload("spareSpare0", c.kind, 100*kib)
			for _, name := range []string{"first", "second"} {
				watchAndLeave(t, campus, name, func(c *Client) { c.Watch(video) }, c.clients...)
			}
			Equal(t, "videos on the gateway", len(gateway.Store.Videos()), 0)
		})
	}
}

func TestOnlyAStreamThatHasEndedGetsASpare(t *testing.T) {
	for name, c := range map[string]struct {
		lastLine string
		spares   int
	}{"live": {"", 0}, "recorded": {"#EXT-X-ENDLIST\n", 1}} {
		t.Run(name, func(t *testing.T) {
			campus := New(t)
			gateway, segment := campus.Gateway("gateway"), campus.Publish("0.ts", 100*kib)
			campus.Origin.Mux.HandleFunc("/talk.m3u8", func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Content-Type", "application/vnd.apple.mpegurl")
				fmt.Fprintf(w, "#EXTM3U\n#EXT-X-TARGETDURATION:60\n#EXTINF:60,\n%s\n%s", segment.URL, c.lastLine)
			})
			for _, name := range []string{"first", "second"} {
				watchAndLeave(t, campus, name, func(c *Client) {
					c.Get("https://" + lab.SiteHost + "/talk.m3u8")
					c.Download(segment)
				})
			}
			Equal(t, "videos on the gateway", len(gateway.Store.Videos()), c.spares)
		})
	}
}

func TestFalseSpareIsAuditedAsItsWitnessIs(t *testing.T) {
	for _, victim := range []string{"a laptop", "the gateway's own device"} {
		t.Run(victim, func(t *testing.T) {
			campus := New(t)
			liar, file := poison(t, campus, clipSize, "")
			gateway := campus.Gateway("gateway")
			watchAndLeave(t, campus, "accomplice", func(c *Client) {
				liar.SendSpares()
				falseChunks(c, file, unaudited...)
			})
			Check(t, liar.Stop())
			viewer := gateway
			if victim == "a laptop" {
				viewer = toldOfSpare(t, campus.Client("viewer"), gateway)
			}
			if falseChunks(viewer, file) == 0 {
				t.Error("the spare was never used, so nothing was tested")
			}
			Eventually(t, "the liar to be revoked", func() bool { return rosterEntry(t, campus, liar).Revoked })
			Eventually(t, "the purge", func() bool { return falseChunks(viewer, file) == 0 })
			Equal(t, "false chunks for the next viewer", falseChunks(campus.Client("next"), file), 0)
		})
	}
}

func TestGatewayIsNamedOnlyForThePartsOfItsSpare(t *testing.T) {
	campus := New(t)
	gateway, file := campus.Gateway("gateway"), campus.Publish("lecture.mp4", mib)
	var videoID string
	for _, name := range []string{"first", "second"} {
		watchAndLeave(t, campus, name, func(c *Client) {
			c.Download(file)
			Eventually(t, "the file to be stored", func() bool { return len(c.Store.Videos()) == 1 && c.Store.Videos()[0].Bytes == mib })
			videoID = c.Store.Videos()[0].ID
			text, _ := coordinator.SummaryOf(videoID, coordinator.Part{Rendition: "held", Position: 3}).MarshalText()
			c.Store.UpdateSummary(videoID, func(string, bool) string { return string(text) })
		})
	}
	asker := campus.Client("asker")
	find := func(rendition string) coordinator.Located {
		located, err := asker.Member.Find(t.Context(), coordinator.Query{VideoID: videoID, Part: coordinator.Part{Rendition: rendition, Position: 3}})
		Check(t, err)
		return located
	}
	Eventually(t, "the spare's part to be named", func() bool { return find("held").Through[gateway.Identity.ID()] == 3 })
	Equal(t, "holders of another rendition", len(find("other").Holders), 0)
}
