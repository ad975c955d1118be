package node

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/potluck-cache/potluck/dnsredirect"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

const (
	// The names of the campus's settings.
	recordsSetting  = "dns"
	resolverSetting = "resolver"

	recordsFormat = 1
	youTubeMedia  = "*.googlevideo.com"
)

// Where a record was set. For one name, each beats those before it.
const (
	fromConfig = "config"
	fromCampus = "campus"
	fromLocal  = "local"
)

// DNSRecord is one item of GET /api/v1/dns/records.
type DNSRecord struct {
	dnsredirect.RecordStatus
	From string `json:"from"`
}

// savedRecords is the form of records in a redirector's folder and in the campus's settings.
type savedRecords struct {
	Format  int                  `json:"format"`
	Records []dnsredirect.Record `json:"records"`
}

func decodeRecords(text []byte) ([]dnsredirect.Record, error) {
	if text == nil {
		return nil, nil
	}
	var saved savedRecords
	err := json.Unmarshal(text, &saved)
	if saved.Format > recordsFormat {
		return nil, fmt.Errorf("the records have format %d and this Potluck reads up to %d: upgrade Potluck", saved.Format, recordsFormat)
	}
	if err != nil {
		return nil, err
	}
	return dnsredirect.Canonical(saved.Records)
}

func encodeRecords(records []dnsredirect.Record) ([]byte, error) {
	return json.Marshal(savedRecords{recordsFormat, records})
}

// withPageHosts makes YouTube's page hosts follow its media hosts: a gateway
// can cache only the videos whose player answers it has read.
func withPageHosts(record dnsredirect.Record) dnsredirect.Record {
	if record.Name == youTubeMedia && len(record.Also) == 0 {
		record.Also = slices.DeleteFunc(youtube.Hosts(), func(host string) bool { return host == youTubeMedia })
	}
	return record
}

// recordBook is the records that one role's API changes.
type recordBook interface {
	listRecords(context.Context) ([]DNSRecord, error)
	ownRecords(context.Context) ([]dnsredirect.Record, error)
	saveRecords(context.Context, []dnsredirect.Record) error
}

// serveRecords gives a redirector and a master the same routes, so that one command serves both.
func (n *Node) serveRecords(book recordBook) {
	var editing sync.Mutex
	// replace removes the record for a name, and adds those given.
	replace := func(ctx context.Context, name string, with ...dnsredirect.Record) error {
		editing.Lock()
		defer editing.Unlock()
		before, err := book.ownRecords(ctx)
		if err != nil {
			return err
		}
		after := append(slices.DeleteFunc(slices.Clone(before), func(r dnsredirect.Record) bool { return r.Name == name }), with...)
		if len(with) == 0 && len(after) == len(before) {
			return admin.Errorf(http.StatusNotFound, "no record for %s was set on this %s: if it comes from a config file or a master, "+
				"remove it there, or override it with `potluck dns set NAME --real`", name, n.Role)
		}
		if after, err = dnsredirect.Canonical(after); err != nil {
			return badRequest(err)
		}
		slices.SortFunc(after, func(a, b dnsredirect.Record) int { return strings.Compare(a.Name, b.Name) })
		return book.saveRecords(ctx, after)
	}
	admin.Route(n.admin, "GET /api/v1/dns/records", func(r *http.Request) ([]DNSRecord, error) { return book.listRecords(r.Context()) })
	admin.Route(n.admin, "PUT /api/v1/dns/records/{name}", func(r *http.Request) (dnsredirect.Record, error) {
		record, err := recordIn(r)
		if err != nil {
			return record, badRequest(err)
		}
		return withPageHosts(record), replace(r.Context(), record.Name, record)
	})
	admin.Route(n.admin, "DELETE /api/v1/dns/records/{name}", func(r *http.Request) (admin.None, error) {
		named, err := dnsredirect.Record{Name: r.PathValue("name")}.Canonical()
		if err != nil {
			return admin.None{}, badRequest(err)
		}
		return admin.None{}, replace(r.Context(), named.Name)
	})
}

func recordIn(r *http.Request) (dnsredirect.Record, error) {
	record, err := admin.Body[dnsredirect.Record](r)
	if err != nil {
		return record, err
	}
	inBody, _ := dnsredirect.Record{Name: record.Name}.Canonical()
	record.Name = r.PathValue("name")
	if record.Targets == nil {
		return record, fmt.Errorf(`the record has no "targets": list them, or send [] to give %s its real answer`, record.Name)
	}
	if record, err = record.Canonical(); err == nil && inBody.Name != "" && inBody.Name != record.Name {
		err = fmt.Errorf("the path names %s and the body %s: leave the name out of the body", record.Name, inBody.Name)
	}
	return record, err
}

func badRequest(err error) error { return admin.Errorf(http.StatusBadRequest, "%v", err) }
