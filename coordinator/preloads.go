package coordinator

import (
	"cmp"
	"context"
	"crypto/rand"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/member/schedule"
)

// Preload lists are not settings, which every member is sent: their URLs may carry tokens.

// The messages about the lists of URLs that gateways fetch and pin. docs/protocol.md describes them.
type (
	PreloadList     = schedule.List
	PreloadOverview = schedule.Overview
	PreloadPoll     = schedule.Poll
	PreloadAnswer   = schedule.Answer
)

type cancelPreloadRequest struct {
	ID string `json:"id"`
}

// AddPreload asks the gateways to fetch and pin a list, and returns the id that it gives the list.
func (m *Master) AddPreload(ctx context.Context, list PreloadList) (string, error) {
	list.ID = strings.ToLower(rand.Text()[:8])
	list.Added = time.Now()
	_, err := preloadCall[nothing](ctx, m, routePreloadAdd, list)
	return list.ID, err
}

// CancelPreload stops a list, and has the gateways release its pins.
func (m *Master) CancelPreload(ctx context.Context, id string) error {
	_, err := preloadCall[nothing](ctx, m, routePreloadCancel, cancelPreloadRequest{id})
	return err
}

// Preloads says how the lists stand. Their URLs are given without tokens.
func (m *Master) Preloads(ctx context.Context) (PreloadOverview, error) {
	return preloadCall[PreloadOverview](ctx, m, routePreloads, nothing{})
}

// PollPreloads is a gateway's question about the lists.
func (m *Member) PollPreloads(ctx context.Context, poll PreloadPoll) (PreloadAnswer, error) {
	if !m.identity.Enrolled() {
		return PreloadAnswer{}, ErrOffline
	}
	return askLeader[PreloadAnswer](ctx, m.masters, callTimeout, routePreloadPoll, poll)
}

// preloadCall spares the operator a wait for a leader that does not serve the route.
func preloadCall[Response, Request any](ctx context.Context, m *Master, path string, request Request) (response Response, err error) {
	address, id := m.consensus.LeaderWithID()
	if version := m.commandsOf(string(id)); string(id) != m.ID() && version > 0 && version < commandsPreload {
		return response, errCannotPreload(string(address))
	}
	return operatorCall[Response](ctx, m, path, request)
}

func errCannotPreload(master string) error {
	return refuse(http.StatusConflict,
		"a master (%s) runs a release that cannot keep preload lists: upgrade and start it, or remove it", master)
}

func (m *Master) preloadLists() (lists []schedule.List) {
	m.fsm.read(func(campus *records) { lists = slices.Clone(campus.Preloads) })
	return lists
}

func (m *Master) gatewayIDs() (ids []string) {
	var gateways []MemberInfo
	m.fsm.read(func(campus *records) {
		for _, member := range campus.Members {
			if member.Role == RoleGateway && !member.Revoked {
				gateways = append(gateways, member)
			}
		}
	})
	slices.SortFunc(gateways, func(a, b MemberInfo) int { return cmp.Or(a.Joined.Compare(b.Joined), cmp.Compare(a.ID, b.ID)) })
	for _, gateway := range gateways {
		ids = append(ids, gateway.ID)
	}
	return ids
}

func (m *Master) handlePreloadAdd(_ context.Context, _ *leaderState, _ caller, list schedule.List) (nothing, error) {
	// One that passed over the command would have the pins released when it led.
	if address, found := m.masterBefore(commandsPreload); found {
		return nothing{}, errCannotPreload(address)
	}
	if err := list.Check(m.preloadLists(), time.Now()); err != nil {
		return nothing{}, refuse(http.StatusBadRequest, "%v", err)
	}
	return nothing{}, m.consensus.commit(command{AddPreload: &list})
}

func (m *Master) handlePreloadCancel(_ context.Context, _ *leaderState, _ caller, r cancelPreloadRequest) (nothing, error) {
	if !slices.ContainsFunc(m.preloadLists(), func(l schedule.List) bool { return l.ID == r.ID }) {
		return nothing{}, refuse(http.StatusNotFound, "there is no preload list %.40q: `potluck preload` shows their ids", r.ID)
	}
	return nothing{}, m.consensus.commit(command{CancelPreload: r.ID})
}

func (m *Master) handlePreloadPoll(_ context.Context, state *leaderState, from caller, poll schedule.Poll) (schedule.Answer, error) {
	return state.preloads.Answer(time.Now(), from.id, poll, m.preloadLists(), m.gatewayIDs), nil
}

func (m *Master) handlePreloads(_ context.Context, state *leaderState, _ caller, _ nothing) (schedule.Overview, error) {
	var enrolled []schedule.Enrolled
	for _, id := range m.gatewayIDs() {
		enrolled = append(enrolled, schedule.Enrolled{ID: id, Address: state.addressOf(id), Online: state.online(id)})
	}
	return state.preloads.Overview(time.Now(), m.preloadLists(), enrolled), nil
}

func (s *leaderState) addressOf(member string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if h := s.directory.members[member]; h != nil {
		return h.Address
	}
	return ""
}

func (f *fsm) addPreload(list schedule.List, now time.Time) {
	f.Preloads = slices.DeleteFunc(f.Preloads, func(l schedule.List) bool { return l.ID == list.ID || l.Forgotten(now) })
	f.Preloads = append(f.Preloads, list)
}

func (f *fsm) cancelPreload(id string) {
	f.Preloads = slices.DeleteFunc(f.Preloads, func(l schedule.List) bool { return l.ID == id })
}
