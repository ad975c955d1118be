package node

import (
	"context"
	"fmt"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/ui/settings"
)

func (m *Master) describeMaster(ctx context.Context, status *api.Status) {
	ctx, cancel := context.WithTimeout(ctx, api.LeaderTimeout)
	defer cancel()
	status.Member = m.Coordinator.ID()
	status.Master = &api.MasterStatus{Leads: m.Coordinator.Leads()}
	campus, err := m.Coordinator.Overview(ctx)
	if err != nil {
		status.NoticeProblem("The campus cannot enrol members or look up across parents", err)
		return
	}
	status.Master.Campus = &campus
	status.NoticeProblem("This master is not in the cluster", m.Coordinator.Problem())
	if n := len(campus.Masters); n%2 == 0 {
		status.Notice(fmt.Sprintf("%d masters survive no more failures than %d: add one, or remove one.", n, n-1))
	}
	if len(campus.Parents) == 0 {
		status.Notice("No parent is live, so clients cannot share: start one with `potluck parent`.")
	}
}

func (m *Master) adviseOnResolver(ctx context.Context, status *api.Status) {
	if !m.Coordinator.Leads() {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, api.LeaderTimeout)
	defer cancel()
	records, _ := settings.CampusRecords{Master: m.Coordinator}.Own(ctx) // trouble with the masters has a notice of its own
	resolver, err := m.Coordinator.Setting(ctx, settings.ResolverKey)
	if err == nil && len(records) > 0 && !settings.DecodeResolver(resolver).IsValid() {
		status.Notice("The DNS records lead members' own requests to the gateways too, which slows them: " +
			"name a resolver that does not redirect with `potluck dns resolver ADDR`.")
	}
}

func (m *Master) describeYouTube(ctx context.Context, status *api.Status) {
	if status.Master.Campus == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, api.LeaderTimeout)
	defer cancel()
	setting, _ := m.Coordinator.Setting(ctx, settings.YouTubeKey) // trouble with the masters has a notice of its own
	if settings.YouTubeOff(setting) {
		status.Notice("Browsers on campus play YouTube from YouTube, not from the cache: `potluck youtube on` ends that.")
	}
}

func (m *Master) quickOverview(ctx context.Context) (coordinator.Overview, error) {
	ctx, cancel := context.WithTimeout(ctx, api.LeaderTimeout)
	defer cancel()
	return m.Coordinator.Overview(ctx)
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
	const members, byReach = "potluck_campus_members", "Sharing clients and gateways that are online, by how others reach them."
	m.admin.Gauge(members, byReach, of(func(o coordinator.Overview) int64 { return int64(o.Reach.Direct) }), "reach", "direct")
	m.admin.Gauge(members, byReach, of(func(o coordinator.Overview) int64 { return int64(o.Reach.Relayed) }), "reach", "relayed")
	m.admin.Gauge(members, byReach, of(func(o coordinator.Overview) int64 { return int64(o.Reach.Unreachable) }), "reach", "unreachable")
	m.admin.Gauge(members, byReach, of(func(o coordinator.Overview) int64 { return int64(o.Reach.Unknown) }), "reach", "unknown")
	m.publishYouTube("potluck_campus_youtube_", func() youtube.Totals { return youtube.TotalsIn(m.leadersOverview().Counts) })
	m.admin.Gauge("potluck_campus_parents", "Live parents.", of(func(o coordinator.Overview) int64 { return int64(len(o.Parents)) }))
}
