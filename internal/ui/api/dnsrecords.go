package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/potluck-cache/potluck/dnsredirect"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/settings"
)

// RecordStore is the records that one role's API changes.
type RecordStore interface {
	List(context.Context) ([]settings.DNSRecord, error)
	Own(context.Context) ([]dnsredirect.Record, error)
	Save(context.Context, []dnsredirect.Record) error
}

// ServeRecords gives a redirector and a master the same routes, so that one command serves both.
func ServeRecords(server *admin.Server, role string, store RecordStore) {
	var editing sync.Mutex
	// replace removes the record for a name, and adds those given.
	replace := func(ctx context.Context, name string, with ...dnsredirect.Record) error {
		editing.Lock()
		defer editing.Unlock()
		before, err := store.Own(ctx)
		if err != nil {
			return err
		}
		after := append(slices.DeleteFunc(slices.Clone(before), func(r dnsredirect.Record) bool { return r.Name == name }), with...)
		if len(with) == 0 && len(after) == len(before) {
			return admin.Errorf(http.StatusNotFound, "no record for %s was set on this %s: if it comes from a config file or a master, "+
				"remove it there, or override it with `potluck dns set NAME --real`", name, role)
		}
		if after, err = dnsredirect.Canonical(after); err != nil {
			return badRequest(err)
		}
		slices.SortFunc(after, func(a, b dnsredirect.Record) int { return strings.Compare(a.Name, b.Name) })
		err = store.Save(ctx, after)
		if _, invalid := errors.AsType[settings.InvalidRecordsError](err); invalid {
			return badRequest(err)
		}
		return err
	}
	admin.Route(server, "GET /api/v1/dns/records", func(r *http.Request) ([]settings.DNSRecord, error) {
		return store.List(r.Context())
	})
	admin.Route(server, "PUT /api/v1/dns/records/{name}", func(r *http.Request) (dnsredirect.Record, error) {
		record, err := recordIn(r)
		if err != nil {
			return record, badRequest(err)
		}
		return settings.WithPageHosts(record), replace(r.Context(), record.Name, record)
	})
	admin.Route(server, "DELETE /api/v1/dns/records/{name}", func(r *http.Request) (admin.None, error) {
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
