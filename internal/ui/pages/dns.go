package pages

import (
	"net/http"

	"github.com/potluck-cache/potluck/dnsredirect"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/ui/settings"
)

type dnsPage struct {
	api.Status
	Records                   []settings.DNSRecord
	Paging                    Paging
	Down, Queries, Redirected int
}

// ServeDNS adds a redirector's page.
func ServeDNS(server *admin.Server, status api.StatusFunc, layers *settings.RecordLayers, targetsDown func() int) {
	Add(New(server, "dns"), Page{Path: "/", Title: "DNS", Template: "dns"}, func(r *http.Request) (dnsPage, error) {
		page := dnsPage{Status: status(r.Context()), Down: targetsDown()}
		page.Redirected = int(page.DNS.Queries[dnsredirect.Redirected.String()])
		for _, n := range page.DNS.Queries {
			page.Queries += int(n)
		}
		records, err := layers.List(r.Context())
		page.Records, page.Paging = Paginate(r, records)
		return page, err
	})
}
