package node

import (
	"context"
	"crypto/rand"
	"net/http"
	"net/netip"
	"slices"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/ui/history"
	"github.com/potluck-cache/potluck/internal/ui/pages"
)

type clientPage struct {
	Status
	Sources  pages.Sources
	Personal bool
	Playing  []playingVideo
}

type playingVideo struct {
	history.Bytes
	Title, Thumbnail, Latest string
}

type settingsPage struct {
	Settings
	OnCampus bool
}

// servesOthers reports whether other people's devices may use this cache.
func (c *Client) servesOthers() bool {
	return c.config.Gateway() || slices.ContainsFunc(configs.Prefixes(c.config.Allow), func(p netip.Prefix) bool { return !p.Addr().IsLoopback() })
}

// personal reports whether the cache is one person's. Only then do its pages name videos.
func (c *Client) personal() bool { return c.Role == "client" && !c.servesOthers() }

func (c *Client) traffic() coordinator.Traffic {
	return coordinator.Traffic{Disk: c.Served(fetch.Disk), Peer: c.Served(fetch.Peer), Origin: c.Served(fetch.Origin)}
}

func (c *Client) servePages() {
	role, run := c.Role, rand.Text()
	if c.config.Gateway() {
		role = "gateway"
	}
	site := pages.New(c.admin, role)
	chart := c.keepHistory(func(_ context.Context, past *history.History) { past.Record(run, history.Bytes(c.traffic())) })
	pages.Add(site, pages.Page{Path: "/", Title: "Overview", Template: "client"}, func(r *http.Request) (clientPage, error) {
		return clientPage{Status: c.Status(r.Context()), Sources: chart(r), Personal: c.personal(), Playing: c.playing()}, nil
	})
	if c.personal() {
		pages.Add(site, pages.Page{Path: "/search", Title: "Search", Template: "search"}, c.searchPage)
		pages.Add(site, pages.Page{Path: "/library", Title: "Library", Template: "library"}, c.libraryPage)
		pages.Add(site, pages.Page{Path: "/play", Title: "Play", Template: "play", Unlisted: true}, c.playPage)
		c.admin.Handle("GET /api/v1/videos/{id}/objects/{object}", c.serveObject)
		c.serveThumbnails()
	}
	pages.Add(site, pages.Page{Path: "/settings", Title: "Settings", Template: "settings"}, func(*http.Request) (settingsPage, error) {
		return settingsPage{c.settings(), c.Member != nil}, nil
	})
}

func (c *Client) playing() (videos []playingVideo) {
	for _, play := range c.relay.Playing.Now() {
		served := history.Bytes{Disk: play.Served[fetch.Disk], Peer: play.Served[fetch.Peer], Origin: play.Served[fetch.Origin]}
		videos = append(videos, playingVideo{served, play.Title, c.thumbnailURL(play.ID), play.Latest.String()})
	}
	return videos
}
