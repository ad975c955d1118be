package node

import (
	"context"
	"encoding/json"
	"net/http"
	"net/netip"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/dnsredirect"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

// CampusResolver is the body of /api/v1/dns/resolver: the DNS server that members ask for origins.
type CampusResolver struct {
	// Address is empty when there is none.
	Address string `json:"address"`
}

// savedResolver is its form in the campus's settings.
type savedResolver struct {
	Format  int            `json:"format"`
	Address netip.AddrPort `json:"address"`
}

const resolverFormat = 1

// decodeResolver returns an address that is not valid for a setting that is absent or cannot be read.
func decodeResolver(text []byte) netip.AddrPort {
	var saved savedResolver
	if json.Unmarshal(text, &saved) != nil || saved.Format > resolverFormat {
		return netip.AddrPort{}
	}
	return saved.Address
}

func (m *Master) serveDNSSettings() {
	m.serveRecords(m)
	m.describe(m.adviseOnResolver)
	admin.Route(m.admin, "GET /api/v1/dns/resolver", func(r *http.Request) (answer CampusResolver, err error) {
		text, err := m.Coordinator.Setting(r.Context(), resolverSetting)
		if resolver := decodeResolver(text); resolver.IsValid() {
			answer.Address = resolver.String()
		}
		return answer, err
	})
	admin.Route(m.admin, "PUT /api/v1/dns/resolver", func(r *http.Request) (CampusResolver, error) {
		request, err := admin.Body[CampusResolver](r)
		if err != nil {
			return request, err
		}
		resolver, err := configs.ParseResolver(request.Address)
		if err != nil {
			return request, badRequest(err)
		}
		text, err := json.Marshal(savedResolver{resolverFormat, resolver})
		if err != nil {
			return request, err
		}
		return CampusResolver{resolver.String()}, m.Coordinator.SetSetting(r.Context(), resolverSetting, text)
	})
	admin.Route(m.admin, "DELETE /api/v1/dns/resolver", func(r *http.Request) (admin.None, error) {
		return admin.None{}, m.Coordinator.SetSetting(r.Context(), resolverSetting, nil)
	})
}

func (m *Master) adviseOnResolver(ctx context.Context, status *Status) {
	if !m.Coordinator.Leads() {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, statusPatience)
	defer cancel()
	records, _ := m.ownRecords(ctx) // trouble with the masters has a notice of its own
	if resolver, err := m.Coordinator.Setting(ctx, resolverSetting); err == nil && len(records) > 0 && !decodeResolver(resolver).IsValid() {
		status.Notices = append(status.Notices, "The DNS records lead members' own requests to the gateways too, which slows them: "+
			"name a resolver that does not redirect with `potluck dns resolver ADDR`.")
	}
}

func (m *Master) ownRecords(ctx context.Context) ([]dnsredirect.Record, error) {
	text, err := m.Coordinator.Setting(ctx, recordsSetting)
	if err != nil {
		return nil, err
	}
	return decodeRecords(text)
}

func (m *Master) saveRecords(ctx context.Context, records []dnsredirect.Record) error {
	text, err := encodeRecords(records)
	if err != nil {
		return err
	}
	return m.Coordinator.SetSetting(ctx, recordsSetting, text)
}

func (m *Master) listRecords(ctx context.Context) ([]DNSRecord, error) {
	records, err := m.ownRecords(ctx)
	listed := []DNSRecord{}
	for _, record := range records {
		listed = append(listed, DNSRecord{dnsredirect.RecordStatus{Record: withPageHosts(record)}, fromCampus})
	}
	return listed, err
}
