package node

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/ui/history"
	"github.com/potluck-cache/potluck/internal/ui/pages"
)

type masterPage struct {
	Status
	Sources                pages.Sources
	Masters, SilentParents []coordinator.MemberInfo
	YouTube                CampusYouTube
}

type membersPage struct {
	Self, Query string
	Roles       []coordinator.Role
	Invites     []coordinator.InviteInfo
	Members     []coordinator.MemberInfo
	Paging      pages.Paging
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

func (m *Master) servePages() {
	site := pages.New(m.admin, m.Role)
	chart := m.keepHistory(func(ctx context.Context, past *history.History) {
		if campus, err := m.quickOverview(ctx); err == nil {
			past.Record(campus.Since.UTC().Format(time.RFC3339Nano), history.Bytes(campus.Served))
		}
	})
	pages.Add(site, pages.Page{Path: "/", Title: "Campus", Template: "master"}, func(r *http.Request) (masterPage, error) {
		page := masterPage{Status: m.Status(r.Context()), Sources: chart(r)}
		if campus := page.Master.Campus; campus != nil {
			page.Masters, page.SilentParents = m.servers(r.Context(), campus)
			page.YouTube = m.summariseYouTube(r.Context(), campus)
		}
		return page, nil
	})
	pages.Add(site, pages.Page{Path: "/members", Title: "Members", Template: "members"}, m.membersPage)
	m.publishCampus()
}

func (m *Master) quickOverview(ctx context.Context) (coordinator.Overview, error) {
	ctx, cancel := context.WithTimeout(ctx, statusPatience)
	defer cancel()
	return m.Coordinator.Overview(ctx)
}

// servers returns the masters with their health, and the parents that are enrolled and not live.
func (m *Master) servers(ctx context.Context, campus *coordinator.Overview) (masters, silentParents []coordinator.MemberInfo) {
	roster, _ := m.Coordinator.Roster(ctx) // without a majority, only the leader is known to be up
	for _, master := range campus.Masters {
		online := slices.ContainsFunc(roster.Members, func(member coordinator.MemberInfo) bool { return member.ID == master.ID && member.Online })
		masters = append(masters, coordinator.MemberInfo{ID: master.ID, Address: master.Address, Online: online || master.Address == campus.Leader})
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
	page.Members, page.Paging = pages.Paginate(r, slices.DeleteFunc(roster.Members, func(member coordinator.MemberInfo) bool {
		return !strings.Contains(strings.ToLower(member.ID+" "+string(member.Role)+" "+member.Invite), query)
	}))
	return page, err
}

// leadersOverview gives the campus's totals on the leader and zeros elsewhere, so a sum over masters counts them once.
func (m *Master) leadersOverview() (campus coordinator.Overview) {
	if m.Coordinator.Leads() {
		campus, _ = m.quickOverview(context.Background())
	}
	return campus
}

func (m *Master) publishCampus() {
	of := func(figure func(coordinator.Overview) int64) func() float64 {
		return func() float64 { return float64(figure(m.leadersOverview())) }
	}
	const served, help = "potluck_campus_served_bytes_total", "Cacheable bytes given to viewers, as sharing members report them."
	m.admin.Counter(served, help, of(func(o coordinator.Overview) int64 { return o.Served.Disk }), "source", "disk")
	m.admin.Counter(served, help, of(func(o coordinator.Overview) int64 { return o.Served.Peer }), "source", "peer")
	m.admin.Counter(served, help, of(func(o coordinator.Overview) int64 { return o.Served.Origin }), "source", "origin")
	m.admin.Gauge("potluck_campus_parents", "Live parents.", of(func(o coordinator.Overview) int64 { return int64(len(o.Parents)) }))
}
