package node

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

// statusPatience keeps `potluck status` quick when the masters have no leader.
const statusPatience = time.Second

// Master is a running master.
type Master struct {
	Node
	Coordinator *coordinator.Master
}

// MasterStatus is a master's part of the status. Campus is missing while there is no leader.
type MasterStatus struct {
	Leads  bool                  `json:"leads"`
	Campus *coordinator.Overview `json:"campus,omitempty"`
}

// InviteRequest is the body of POST /api/v1/invites. Every field is optional.
type InviteRequest struct {
	Role    coordinator.Role `json:"role,omitempty"`
	Uses    int              `json:"uses,omitempty"`
	Seconds float64          `json:"expires_in_seconds,omitempty"`
}

// InviteAnswer is its answer.
type InviteAnswer struct {
	Invite string `json:"invite"`
}

// StartMaster starts a master.
func StartMaster(config configs.Master, env Env) (*Master, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	m := &Master{Node: Node{Env: env, Role: "master"}}
	if err := m.launch(config.Common, config.Admin, "127.0.0.1:8429", func() error { return m.assemble(config) }); err != nil {
		return nil, err
	}
	return m, nil
}

func (m *Master) assemble(config configs.Master) error {
	listener, err := m.listen("listen", config.Listen, "")
	if err != nil {
		return err
	}
	m.Address = withHost(advertised(config.Advertise, listener.Addr()))
	master, err := coordinator.NewMaster(coordinator.MasterOptions{
		Dir: m.Dir, Join: config.Join, Address: m.Address, NoParent: config.NoParent, Dial: m.Dial, Log: m.Log,
	})
	if err != nil {
		return err
	}
	m.Coordinator, m.ready = master, master.Ready
	m.serve(func(ctx context.Context) error { return master.Run(ctx, listener) })
	m.countLookups("master", master.Lookups)
	m.admin.Flag("potluck_master_leads", "Whether this master is the leader.", master.Leads)
	m.describe(m.describeMaster)
	if parent := master.Parent(); parent != nil {
		m.publishParent(parent)
	} else {
		m.countLookups("parent", func() uint64 { return 0 })
	}
	m.serveOperator()
	m.servePages()
	m.serveHostRules(config.Rules)
	m.serveDNSSettings()
	m.serveYouTube()
	return nil
}

// withHost gives an address on every interface this machine's first routable one, since invites must carry a host.
func withHost(address string) string {
	host, port, _ := net.SplitHostPort(address)
	if host != "" && !net.ParseIP(host).IsUnspecified() {
		return address
	}
	candidates, _ := net.InterfaceAddrs()
	for _, wantV4 := range []bool{true, false} {
		for _, candidate := range candidates {
			if own, ok := candidate.(*net.IPNet); ok && own.IP.IsGlobalUnicast() && (own.IP.To4() != nil) == wantV4 {
				return net.JoinHostPort(own.IP.String(), port)
			}
		}
	}
	return net.JoinHostPort("127.0.0.1", port)
}

func (m *Master) describeMaster(ctx context.Context, status *Status) {
	ctx, cancel := context.WithTimeout(ctx, statusPatience)
	defer cancel()
	status.Member = m.Coordinator.ID()
	status.Master = &MasterStatus{Leads: m.Coordinator.Leads()}
	campus, err := m.Coordinator.Overview(ctx)
	if err != nil {
		status.notice("The campus cannot enrol members or look up across parents", err)
		return
	}
	status.Master.Campus = &campus
	status.notice("This master is not in the cluster", m.Coordinator.Problem())
	if n := len(campus.Masters); n%2 == 0 {
		status.Notices = append(status.Notices, fmt.Sprintf("%d masters survive no more failures than %d: add one, or remove one.", n, n-1))
	}
	if len(campus.Parents) == 0 {
		status.Notices = append(status.Notices, "No parent is live, so clients cannot share: start one with `potluck parent`.")
	}
}

func (m *Master) serveOperator() {
	master := m.Coordinator
	admin.Route(m.admin, "GET /api/v1/parents", func(r *http.Request) ([]coordinator.ParentInfo, error) {
		campus, err := master.Overview(r.Context())
		return campus.Parents, err
	})
	admin.Route(m.admin, "POST /api/v1/invites", func(r *http.Request) (answer InviteAnswer, err error) {
		request, err := admin.Body[InviteRequest](r)
		if err == nil {
			life := time.Duration(min(request.Seconds, 1e9) * float64(time.Second))
			answer.Invite, err = master.Invite(r.Context(), coordinator.InviteTerms{Role: request.Role, Uses: request.Uses, Life: life})
		}
		return answer, err
	})
	admin.Route(m.admin, "GET /api/v1/invites", func(r *http.Request) ([]coordinator.InviteInfo, error) {
		roster, err := master.Roster(r.Context())
		return roster.Invites, err
	})
	admin.Route(m.admin, "GET /api/v1/members", func(r *http.Request) ([]coordinator.MemberInfo, error) {
		roster, err := master.Roster(r.Context())
		return roster.Members, err
	})
	for _, pattern := range []string{"DELETE /api/v1/members/{id}", "DELETE /api/v1/invites/{id}"} {
		admin.Route(m.admin, pattern, func(r *http.Request) (admin.None, error) {
			return admin.None{}, master.Revoke(r.Context(), r.PathValue("id"))
		})
	}
	admin.Route(m.admin, "POST /api/v1/members/{id}/reinstate", func(r *http.Request) (admin.None, error) {
		return admin.None{}, master.Reinstate(r.Context(), r.PathValue("id"))
	})
	admin.Route(m.admin, "GET /api/v1/backup", func(r *http.Request) (json.RawMessage, error) { return master.Backup(r.Context()) })
}
