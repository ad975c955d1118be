package scenarios

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/ui/api"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func isLaptop(name string) bool { return strings.HasPrefix(name, "laptop") }

// These are the two ways in which a campus keeps laptops apart.
func firewalls(_, to string) bool          { return isLaptop(to) }
func clientIsolation(from, to string) bool { return isLaptop(from) && isLaptop(to) }

func isolated(t *testing.T, drops func(from, to string) bool, changes ...func(*configs.Master)) *Campus {
	campus := Alone(t)
	campus.Drops = drops
	_, err := campus.AddMaster("master", changes...)
	Check(t, err)
	return campus
}

func laptops(campus *Campus, n int) (started []*Client) {
	for i := range n {
		started = append(started, campus.Client(fmt.Sprint("laptop-", i), func(c *configs.Client) { c.NoSpares = true }))
	}
	return started
}

func awaitReach(t *testing.T, clients []*Client, want api.Reach) {
	t.Helper()
	Eventually(t, "all to be "+string(want), func() bool {
		time.Sleep(100 * time.Millisecond)
		all := true
		for _, client := range clients {
			client.Member.Delete(t.Context()) // with no videos, this only brings the next heartbeat forward
			all = all && client.Status(t.Context()).Client.Reach == want
		}
		return all
	})
}

// watchTogether returns the copies that the origin sent, and that the members uploaded.
func watchTogether(t *testing.T, campus *Campus, crowd []*Client, file File) (fetched, uploaded float64) {
	size := float64(file.Content.Size())
	campus.Origin.SetUplink(int(2 * size))
	var viewers sync.WaitGroup
	for _, client := range crowd {
		viewers.Go(func() {
			if err := client.Viewer.Download(t.Context(), file.URL, file.Content); err != nil {
				t.Error(err)
			}
		})
	}
	viewers.Wait()
	for _, client := range crowd {
		uploaded += float64(client.Uploaded()) / size
	}
	return float64(campus.Origin.Sent()) / size, uploaded
}

func TestLaptopsThatJustStartedShareThroughTheMaster(t *testing.T) {
	Long(t)
	for name, drops := range map[string]func(from, to string) bool{"firewalls": firewalls, "client isolation": clientIsolation} {
		t.Run(name, func(t *testing.T) {
			campus := isolated(t, drops)
			crowd := laptops(campus, 5)
			for _, laptop := range crowd {
				laptop.Attached()
			}
			if fetched, _ := watchTogether(t, campus, crowd, campus.Publish("lecture.mp4", 2*mib)); fetched > 1.5 {
				t.Errorf("the origin sent %.2f copies", fetched)
			}
			if relayed := Metric(t, campus.Master.Dir, "potluck_relay_bytes_total"); relayed < 6*mib {
				t.Errorf("the relay carried %.0f bytes", relayed)
			}
		})
	}
}

// crowdBehindGateway starts six laptops that can reach each other only through a gateway.
func crowdBehindGateway(t *testing.T) (*Campus, *Client, []*Client) {
	t.Helper()
	campus := isolated(t, clientIsolation)
	gateway := campus.Gateway("gateway")
	crowd := laptops(campus, 6)
	awaitReach(t, crowd, api.Relayed)
	Settles(t, "relayed members", func() float64 { return Metric(t, campus.Master.Dir, `potluck_campus_members{reach="relayed"}`) }, 6)
	return campus, gateway, crowd
}

func TestGatewayFeedsAnIsolatedCrowdFromOneUpload(t *testing.T) {
	Long(t)
	t.Parallel()
	campus, gateway, crowd := crowdBehindGateway(t)
	Equal(t, "the relay", crowd[0].Status(t.Context()).Client.Relay, gateway.PeerAddress)

	fetched, uploaded := watchTogether(t, campus, crowd, campus.Publish("lecture.mp4", 2*mib))
	if fetched > 1.3 || uploaded < 0.9 || uploaded > 1.3 {
		t.Errorf("the origin sent %.2f copies, and Wi-Fi carried %.2f uploads", fetched, uploaded)
	}
	Equal(t, "bytes through the master", Metric(t, campus.Master.Dir, "potluck_relay_bytes_total"), 0)
}

func TestGatewayRelaysGatedMediaToACrowdAndSeesNoneOfIt(t *testing.T) {
	Long(t)
	t.Parallel()
	campus, gateway, crowd := crowdBehindGateway(t)
	file := File{URL: "https://" + lab.SiteHost + "/keyed.mp4", Content: lab.Noise(1, 6*mib)}
	campus.Origin.Mux.HandleFunc("/keyed.mp4", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Api-Key") == "" {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		lab.File(file.Content, "v1")(w, r)
	})
	for _, laptop := range crowd {
		laptop.Viewer.Header.Set("X-Api-Key", laptop.Dir)
	}

	if fetched, _ := watchTogether(t, campus, crowd, file); fetched > 2 {
		t.Errorf("the origin sent %.2f copies", fetched)
	}
	Equal(t, "bytes that the gateway fed", Metric(t, gateway.Dir, "potluck_feed_taken_bytes_total"), 0)
	Equal(t, "videos on the gateway", len(gateway.Store.Videos()), 0)
}

func TestOpenNetworkCarriesNoVideoThroughTheRelay(t *testing.T) {
	Long(t)
	t.Parallel()
	campus := New(t)
	pair := laptops(campus, 2)
	file := campus.Publish("lecture.mp4", mib)
	pair[0].Download(file)
	awaitReach(t, pair, api.Direct)
	Equal(t, "from the peer", pair[1].Download(file).Peer, mib)
	if relayed := Metric(t, campus.Master.Dir, "potluck_relay_bytes_total"); relayed > 16*kib {
		t.Errorf("the relay carried %.0f bytes", relayed)
	}
}

func TestLaptopsMoveToTheParentWhileTheirGatewayIsDown(t *testing.T) {
	Long(t)
	t.Parallel()
	campus := isolated(t, firewalls)
	gateway := campus.Gateway("gateway")
	all := laptops(campus, 3)
	file := campus.Publish("lecture.mp4", mib)
	all[0].Download(file)
	campus.Announced(1)
	attachedTo := func(address string) {
		t.Helper()
		Settles(t, "the holder's relay", func() string { return all[0].Status(t.Context()).Client.Relay }, address)
	}
	attachedTo(gateway.PeerAddress)

	gateway.Wire.Cut()
	attachedTo(campus.Master.Address)
	Equal(t, "through the parent", all[1].Download(file).Peer, mib)
	Check(t, all[1].Stop())

	Check(t, gateway.Stop())
	gateway = campus.Client("gateway")
	attachedTo(gateway.PeerAddress)
	Equal(t, "through the restarted gateway", all[2].Download(file).Peer, mib)
	Equal(t, "fed", Metric(t, gateway.Dir, "potluck_feed_taken_bytes_total"), mib)
}

func TestNobodyWaitsOnLaptopsThatCannotBeReached(t *testing.T) {
	Long(t)
	t.Parallel()
	campus := isolated(t, firewalls, func(c *configs.Master) { c.NoRelay = true })
	pair := laptops(campus, 2)
	awaitReach(t, pair, api.Unreachable)
	for _, laptop := range pair {
		leader, err := laptop.Member.Claim(t.Context(), coordinator.Claim{Key: coordinator.KeyOf("slice"), End: 1})
		Check(t, err)
		Equal(t, "the member to follow", leader, nil)
	}
}
