package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/dnsredirect"
	"github.com/potluck-cache/potluck/internal/base/atomicfile"
	"github.com/potluck-cache/potluck/internal/base/textfile"
)

const (
	recordsFile     = "dns-records.json"
	maxRecordsBytes = 64 << 20
)

// DNS is a running redirector.
type DNS struct {
	Node
	Server *dnsredirect.Server

	config configs.DNS

	mu            sync.Mutex
	layers        map[string][]dnsredirect.Record
	sources       map[string]string // of each record in force, by name
	campusTrouble error
}

// DNSStatus is a redirector's part of the status.
type DNSStatus struct {
	Records   int               `json:"records"`
	Upstreams []string          `json:"upstreams"`
	Queries   map[string]uint64 `json:"queries"`
}

// StartDNS starts a redirector.
func StartDNS(config configs.DNS, env Env) (*DNS, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	d := &DNS{Node: Node{Env: env, Role: "dns"}, config: config, layers: map[string][]dnsredirect.Record{}}
	if err := d.launch(config.Common, config.Admin, "127.0.0.1:8431", d.assemble); err != nil {
		return nil, err
	}
	return d, nil
}

func (d *DNS) assemble() (err error) {
	options, _ := d.config.Options() // the config has been checked
	options.Log = d.Log
	if d.Server, err = dnsredirect.New(options); err != nil {
		return err
	}
	if err := d.loadRecords(); err != nil {
		return err
	}
	if err := d.followCampus(); err != nil {
		return err
	}
	listener, err := dnsredirect.Listen(d.config.Addresses()...)
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w: a port below 1024 needs root or CAP_NET_BIND_SERVICE; or choose another with --listen", err)
	} else if err != nil {
		return fmt.Errorf("%w: stop the resolver that has that address, or choose another with --listen", err)
	}
	d.onStopCall(listener.Close)
	d.Address = fromHere(listener.Addr())
	d.serve(func(ctx context.Context) error { return d.Server.Serve(ctx, listener) })
	d.serveRecords(d)
	d.publish()
	d.servePages()
	return nil
}

func (d *DNS) loadRecords() error {
	path := filepath.Join(d.Dir, recordsFile)
	text, err := textfile.Read(path, maxRecordsBytes)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if d.layers[fromLocal], err = decodeRecords(text); err != nil {
		return fmt.Errorf("%s cannot be used (%w): mend it, or move it away to start without its records", path, err)
	}
	configured, _ := d.config.AllRecords()
	return d.setLayer(fromConfig, configured, nil)
}

// setLayer changes nothing unless the records are valid together and save, if there is one, succeeds.
func (d *DNS) setLayer(layer string, records []dnsredirect.Record, save func() error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	layers := maps.Clone(d.layers)
	layers[layer] = records
	byName, sources := map[string]dnsredirect.Record{}, map[string]string{}
	for _, from := range []string{fromConfig, fromCampus, fromLocal} {
		for _, record := range layers[from] {
			byName[record.Name] = withPageHosts(record)
			sources[record.Name] = from
		}
	}
	var merged []dnsredirect.Record
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		merged = append(merged, byName[name])
	}
	if _, err := dnsredirect.Canonical(merged); err != nil {
		return badRequest(err)
	}
	if save != nil {
		if err := save(); err != nil {
			return fmt.Errorf("the record was not changed, because it could not be saved: %w", err)
		}
	}
	d.layers, d.sources = layers, sources
	return d.Server.SetRecords(merged)
}

func (d *DNS) ownRecords(context.Context) ([]dnsredirect.Record, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.layers[fromLocal], nil
}

func (d *DNS) saveRecords(_ context.Context, records []dnsredirect.Record) error {
	text, err := encodeRecords(records)
	if err != nil {
		return err
	}
	return d.setLayer(fromLocal, records, func() error { return atomicfile.Write(filepath.Join(d.Dir, recordsFile), text) })
}

func (d *DNS) listRecords(context.Context) ([]DNSRecord, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	listed := []DNSRecord{}
	for _, record := range d.Server.Records() {
		listed = append(listed, DNSRecord{record, d.sources[record.Name]})
	}
	return listed, nil
}

// followCampus takes the master's records, starting with those heard before a restart.
func (d *DNS) followCampus() error {
	identity, err := coordinator.OpenIdentity(d.Dir, d.config.Join, coordinator.RoleDNS)
	if errors.Is(err, coordinator.ErrNoCampus) {
		return nil
	} else if err != nil {
		return err
	}
	identity.Dial = d.Dial
	var adopted []byte
	adopt := func() <-chan struct{} {
		text, changed := identity.Setting(recordsSetting)
		if !bytes.Equal(text, adopted) {
			adopted = text
			d.adoptCampusRecords(text)
		}
		return changed
	}
	changed := adopt()
	observer := coordinator.NewObserver(identity, d.Log)
	d.ready = observer.Ready
	d.loop(observer.Run)
	d.loop(func(ctx context.Context) {
		for {
			select {
			case <-ctx.Done():
				return
			case <-changed:
				changed = adopt()
			}
		}
	})
	d.describe(func(_ context.Context, status *Status) {
		d.mu.Lock()
		defer d.mu.Unlock()
		status.Member = identity.ID()
		status.notice("Out of touch with the master, so keeping its last records", observer.Problem())
		status.notice("The master's latest records are not in use", d.campusTrouble)
	})
	return nil
}

func (d *DNS) adoptCampusRecords(text []byte) {
	records, err := decodeRecords(text)
	if err == nil {
		err = d.setLayer(fromCampus, records, nil)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.campusTrouble = err
}

func (d *DNS) publish() {
	for outcome := range dnsredirect.Outcomes {
		d.admin.Counter("potluck_dns_queries_total", "Queries, by what became of them.",
			func() float64 { return float64(d.Server.Count(outcome)) }, "outcome", outcome.String())
	}
	d.admin.Gauge("potluck_dns_targets_down", "Addresses that fail a health check.", func() float64 { return float64(len(d.targetsDown())) })
	d.describe(func(_ context.Context, status *Status) {
		records := d.Server.Records()
		status.DNS = &DNSStatus{Records: len(records), Upstreams: append([]string{}, d.config.Upstream...), Queries: map[string]uint64{}}
		for outcome := range dnsredirect.Outcomes {
			status.DNS.Queries[outcome.String()] = d.Server.Count(outcome)
		}
		status.notice("No upstream resolver answered the latest query", d.Server.Problem())
		down := d.targetsDown()
		for _, address := range slices.SortedFunc(maps.Keys(down), netip.Addr.Compare) {
			status.notice(address.String()+" fails its health check", errors.New(down[address]))
		}
		for _, record := range records {
			status.notice("YouTube will seldom be cached", SplitsYouTube(record.Record))
		}
		if len(d.config.Upstream)+len(d.config.Zone)+len(d.config.Zones) == 0 {
			status.Notices = append(status.Notices, "Names without a record are refused, and a dead gateway has no fallback: name a resolver with --upstream.")
		}
	})
}

func (d *DNS) targetsDown() map[netip.Addr]string {
	down := map[netip.Addr]string{}
	for _, record := range d.Server.Records() {
		maps.Copy(down, record.Down)
	}
	return down
}

// SplitsYouTube returns an error if a record may send a device's page and its media to different gateways.
func SplitsYouTube(record dnsredirect.Record) error {
	takesTurns := slices.Contains([]dnsredirect.Policy{dnsredirect.RoundRobin, dnsredirect.Weighted, dnsredirect.LeastLoaded}, record.Policy)
	if record.Name == youTubeMedia && takesTurns && len(record.Targets) > 1 {
		return fmt.Errorf("%s sends a device's page and media to different gateways; choose sticky, subnet or failover", record.Policy)
	}
	return nil
}
