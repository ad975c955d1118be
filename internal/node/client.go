package node

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/cache/spares"
	"github.com/potluck-cache/potluck/internal/sites/httpcache"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
	"github.com/potluck-cache/potluck/proxy"
)

// Client is the role on each user's computer: a proxy, a store and, on a campus, a peer.
type Client struct {
	Node
	Store *cachestore.Store
	Cache *httpcache.Handler
	// Identity, Member and PeerAddress are unset for a cache that stands alone.
	Identity    *coordinator.Identity
	Member      *coordinator.Member
	PeerAddress string
	// Spares is set on a member that sends spare copies to gateways.
	Spares *spares.Sender

	config   configs.Client
	upstream *proxy.Upstream
	ca       *certs.Machine
	relay    *relay.Relay
	fetcher  *fetch.Fetcher
	uploader *peer.Server

	youTubeHandler atomic.Pointer[youtube.Handler]

	preferences preferences
	// sharedPort is set in a surrogate, whose membership is not its proxy's.
	sharedPort *httpserve.Handoff
}

// ClientStatus is a client's part of the status.
type ClientStatus struct {
	Parent      string           `json:"parent,omitempty"`
	Peer        string           `json:"peer_address,omitempty"`
	Sharing     bool             `json:"sharing"`
	Videos      int              `json:"videos"`
	Bytes       int64            `json:"bytes"`
	MaxSize     int64            `json:"max_size"`
	Served      map[string]int64 `json:"served_bytes"`
	Uploaded    int64            `json:"uploaded_bytes"`
	Peers       int              `json:"peers_online"`
	PausedUntil time.Time        `json:"paused_until,omitzero"`
}

// StartClient starts a client.
func StartClient(config configs.Client, env Env) (*Client, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	config.CacheHost = slices.Concat(config.CacheHost, config.Rules.Hosts()) // writing a rule for a host lists it
	c := &Client{Node: Node{Env: env, Role: "client"}, config: config}
	c.ownUserOnly = c.personal() && !config.AllUsers
	if err := c.launch(config.Common, config.Admin, "127.0.0.1:8416", c.assemble); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *Client) assemble() (err error) {
	if err := c.loadSettings(); err != nil {
		return err
	}
	if c.upstream, err = c.newUpstream(); err != nil {
		return err
	}
	c.onStopCall(c.upstream.CloseIdleConnections)
	c.relay = &relay.Relay{Transport: c.upstream, Log: c.Log}
	if c.personal() {
		c.relay.Playing = &relay.Playing{}
	}

	peerListener, err := c.joinCampus()
	if err != nil {
		return err
	}
	c.mediate()
	options := cachestore.Options{MaxSize: int64(c.config.MaxSize), Memory: int64(c.config.MemoryCache), Log: c.Log}
	if c.Member != nil {
		options.OnOffer = c.Member.SetHeld
	}
	if c.Store, err = cachestore.Open(c.Dir, options); err != nil {
		return err
	}
	c.onStop(c.Store.Close)
	campus := c.connectPeers(peerListener)
	c.fetcher = fetch.New(c.Store, campus)
	c.onStopCall(c.fetcher.Close)

	c.serveLibrary()
	c.serveSettings()
	c.servePages()
	admin.Route(c.admin, "POST /api/v1/checkup", c.checkup)
	c.publish()
	c.publishAudits(campus)
	sites := []site{c.youTube(), c.listedHosts()}
	c.serveExplain(sites)
	handler, err := c.logged(c.route(sites...))
	if err != nil {
		return err
	}
	return c.serveProxy(handler)
}

// site is a handler for some hosts.
type site struct {
	handles func(host string) bool
	http.Handler
	explain func(context.Context, *url.URL) []relay.Finding
}

// route gives a request to the first site that wants it, and passes the rest.
func (c *Client) route(sites ...site) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for _, s := range sites {
			if !s.handles(r.URL.Host) {
				continue
			}
			switch {
			case c.paused():
				c.relay.Pass(w, r, relay.Bypass("paused"))
			case proxy.SignedIn(r):
				c.relay.Pass(w, r, relay.Bypass("signed-in"))
			default:
				s.ServeHTTP(w, r)
			}
			return
		}
		c.relay.Pass(w, r, "")
	})
}

// Served returns the body bytes given to viewers from one source.
func (c *Client) Served(source fetch.Source) int64 { return c.relay.Served[source].Load() }

// Uploaded returns the media bytes given to peers.
func (c *Client) Uploaded() int64 {
	if c.uploader == nil {
		return 0
	}
	return c.uploader.Uploaded()
}

func (c *Client) publish() {
	for source := range fetch.Source(fetch.Sources) {
		c.admin.Counter("potluck_served_bytes_total", "Body bytes given to viewers, by where they came from.",
			func() float64 { return float64(c.Served(source)) }, "source", source.String())
	}
	c.admin.Counter("potluck_uploaded_bytes_total", "Media bytes given to peers.", func() float64 { return float64(c.Uploaded()) })
	c.admin.Gauge("potluck_store_bytes", "Disk space taken.", func() float64 { return float64(c.Store.Usage().Bytes) })
	c.admin.Flag("potluck_campus_online", "Whether a parent answers.", func() bool { return c.Member != nil && c.Member.Online() })

	c.describe(func(_ context.Context, status *Status) {
		usage := c.Store.Usage()
		status.Client = &ClientStatus{Videos: len(c.Store.Videos()), Bytes: usage.Bytes, MaxSize: usage.MaxSize, Served: map[string]int64{}, Uploaded: c.Uploaded()}
		for source := range fetch.Source(fetch.Sources) {
			status.Client.Served[source.String()] = c.Served(source)
		}
		status.Client.PausedUntil = c.pausedUntil()
		status.notice("New video is not being kept", usage.Trouble)
		if c.Member != nil {
			status.Member = c.Identity.ID()
			status.Client.Parent = c.Member.Parent()
			status.Client.Peer = c.Member.Address()
			status.Client.Sharing = c.sharing()
			status.Client.Peers = c.Member.Peers()
			status.notice("Off campus, so working as a local cache", c.Member.Problem())
		}
	})
}
