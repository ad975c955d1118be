package pages

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/ui/history"
)

// The page shows this many reasons and player versions. The API and the metrics have them all.
const reasonsShown, playersShown = 5, 5

type masterPage struct {
	api.Status
	Sources                Sources
	Masters, SilentParents []coordinator.MemberInfo
	YouTube                api.CampusYouTube
}

type membersPage struct {
	Self, Query string
	Roles       []coordinator.Role
	Invites     []coordinator.InviteInfo
	Members     []coordinator.MemberInfo
	Paging      Paging
}

var invitedRoles = []coordinator.Role{
	coordinator.RoleClient, coordinator.RoleGateway, coordinator.RoleParent, coordinator.RoleMaster,
	coordinator.RoleDNS, coordinator.RoleOrigin, coordinator.RoleSurrogate,
}

// Silent counts the masters and parents that do not respond.
func (p masterPage) Silent() int {
	silent := len(p.SilentParents)
	for _, master := range p.Masters {
		if !master.Online {
			silent++
		}
	}
	return silent
}

// Master is what a master's pages show.
type Master struct {
	Coordinator *coordinator.Master
	Status      api.StatusFunc
	// History returns the traffic up to now.
	History func(context.Context) *history.History
}

// Serve adds the pages.
func (m *Master) Serve(server *admin.Server) {
	site := New(server, "master")
	Add(site, Page{Path: "/", Title: "Campus", Template: "master"}, m.campusPage)
	Add(site, Page{Path: "/members", Title: "Members", Template: "members"}, m.membersPage)
	Add(site, Page{Path: "/preload", Title: "Preload", Template: "preload"}, m.preloadPage)
}

func (m *Master) campusPage(r *http.Request) (masterPage, error) {
	page := masterPage{Status: m.Status(r.Context()), Sources: ChartSources(r, m.History(r.Context()))}
	if campus := page.Master.Campus; campus != nil {
		page.Masters, page.SilentParents = m.servers(r.Context(), campus)
		page.YouTube = m.summariseYouTube(r.Context(), campus)
	}
	return page, nil
}

// servers returns the masters with their health, and the parents that are enrolled and not live.
func (m *Master) servers(ctx context.Context, campus *coordinator.Overview) (masters, silentParents []coordinator.MemberInfo) {
	roster, _ := m.Coordinator.Roster(ctx) // without a majority, only the leader is known to be up
	for _, master := range campus.Masters {
		online := master.Address == campus.Leader ||
			slices.ContainsFunc(roster.Members, func(member coordinator.MemberInfo) bool { return member.ID == master.ID && member.Online })
		masters = append(masters, coordinator.MemberInfo{ID: master.ID, Address: master.Address, Online: online})
	}
	for _, member := range roster.Members {
		if member.Role == coordinator.RoleParent && !member.Online && !member.Revoked {
			silentParents = append(silentParents, member)
		}
	}
	return masters, silentParents
}

func (m *Master) membersPage(r *http.Request) (membersPage, error) {
	roster, err := m.Coordinator.Roster(r.Context())
	page := membersPage{Self: m.Coordinator.ID(), Query: queryOf(r), Roles: invitedRoles}
	page.Invites = slices.DeleteFunc(roster.Invites, func(i coordinator.InviteInfo) bool {
		return i.Withdrawn || i.Uses >= i.MaxUses || i.Expires.Before(time.Now())
	})
	query := strings.ToLower(page.Query)
	page.Members, page.Paging = Paginate(r, slices.DeleteFunc(roster.Members, func(member coordinator.MemberInfo) bool {
		return !strings.Contains(strings.ToLower(member.ID+" "+string(member.Role)+" "+member.Invite), query)
	}))
	return page, err
}

// summariseYouTube cuts the totals down to what a page shows.
func (m *Master) summariseYouTube(ctx context.Context, campus *coordinator.Overview) api.CampusYouTube {
	ctx, cancel := context.WithTimeout(ctx, api.LeaderTimeout)
	defer cancel()
	summary, _ := api.YouTubeOf(ctx, m.Coordinator, campus) // the page says so if the masters have no leader
	summary.Players = summary.Players[:min(len(summary.Players), playersShown)]
	if len(summary.Reasons) > reasonsShown+1 {
		others := youtube.ReasonTotal{Meaning: "of other reasons"}
		for _, part := range summary.Reasons[reasonsShown:] {
			others.Bytes += part.Bytes
		}
		summary.Reasons = append(slices.Clip(summary.Reasons[:reasonsShown]), others)
	}
	return summary
}
