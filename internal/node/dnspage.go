package node

import (
	"net/http"

	"github.com/potluck-cache/potluck/dnsredirect"
	"github.com/potluck-cache/potluck/internal/ui/pages"
)

type dnsPage struct {
	Status
	Records                   []DNSRecord
	Paging                    pages.Paging
	Down, Queries, Redirected int
}

func (d *DNS) servePages() {
	pages.Add(pages.New(d.admin, d.Role), pages.Page{Path: "/", Title: "DNS", Template: "dns"}, func(r *http.Request) (dnsPage, error) {
		page := dnsPage{Status: d.Status(r.Context()), Down: len(d.targetsDown()), Redirected: int(d.Server.Count(dnsredirect.Redirected))}
		for _, n := range page.DNS.Queries {
			page.Queries += int(n)
		}
		records, err := d.listRecords(r.Context())
		page.Records, page.Paging = pages.Paginate(r, records)
		return page, err
	})
}
