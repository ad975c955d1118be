package pages

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/ui/history"
	"github.com/potluck-cache/potluck/internal/ui/settings"
)

type clientPage struct {
	api.Status
	Sources  Sources
	Personal bool
	Playing  []playingVideo
}

// OtherNotices leaves out those that the page shows with their buttons.
func (p clientPage) OtherNotices() api.Status {
	if p.Sites == nil {
		return p.Status
	}
	own := p.Sites.Notices()
	return api.Status{Notices: slices.DeleteFunc(slices.Clone(p.Notices), func(n string) bool { return slices.Contains(own, n) })}
}

type playingVideo struct {
	history.Bytes
	Title, Thumbnail, Latest string
}

type settingsPage struct {
	settings.Values
	OnCampus bool
	Accepted []string
}

// Client is what the pages of a client, a gateway or a surrogate show.
type Client struct {
	*api.Library
	Role string
	// Personal says that the cache is one person's. Only then do its pages name videos.
	Personal bool
	Status   api.StatusFunc
	// History returns the traffic up to now.
	History func(context.Context) *history.History
	Playing *relay.Playing
	// Accepted returns the hosts that the user has agreed to.
	Accepted func() []string
	// Upstream fetches searches and thumbnails.
	Upstream      http.RoundTripper
	CampusTimeout time.Duration

	server *admin.Server
}

// Serve adds the pages.
func (c *Client) Serve(server *admin.Server) {
	c.server = server
	site := New(server, c.Role)
	Add(site, Page{Path: "/", Title: "Overview", Template: "client"}, func(r *http.Request) (clientPage, error) {
		chart := ChartSources(r, c.History(r.Context()))
		return clientPage{Status: c.Status(r.Context()), Sources: chart, Personal: c.Personal, Playing: c.playing()}, nil
	})
	if c.Personal {
		Add(site, Page{Path: "/search", Title: "Search", Template: "search"}, c.searchPage)
		Add(site, Page{Path: "/library", Title: "Library", Template: "library"}, c.libraryPage)
		Add(site, Page{Path: "/play", Title: "Play", Template: "play", Unlisted: true}, c.playPage)
		c.server.Handle("GET /api/v1/videos/{id}/objects/{object}", c.serveObject)
		c.serveThumbnails()
	}
	Add(site, Page{Path: "/settings", Title: "Settings", Template: "settings"}, func(*http.Request) (settingsPage, error) {
		return settingsPage{c.Settings.Values(), c.Member != nil, c.Accepted()}, nil
	})
}

func (c *Client) playing() (videos []playingVideo) {
	for _, play := range c.Playing.Now() {
		served := history.Bytes{Disk: play.Served[fetch.Disk], Peer: play.Served[fetch.Peer], Origin: play.Served[fetch.Origin]}
		videos = append(videos, playingVideo{served, play.Title, c.thumbnailURL(play.ID), play.Latest.String()})
	}
	return videos
}
