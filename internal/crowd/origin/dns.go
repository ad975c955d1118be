package origin

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/dnsredirect"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

const (
	dnsTTL     = 5 // seconds
	dnsTimeout = 5 * time.Second
	// dnsResendInterval puts the record back in a redirector that has lost it.
	dnsResendInterval = time.Minute
)

// DNSOptions say which name an origin steers, and where.
type DNSOptions struct {
	Name string
	// Address is what the name means with no crowd.
	Address netip.Addr
	// API is the admin URL of a redirector, and Token its token.
	API, Token string
}

// DNSProblem returns why the latest update of the record failed, or nil.
func (o *Origin) DNSProblem() error {
	if problem := o.dnsProblem.Load(); problem != nil {
		return *problem
	}
	return nil
}

func portOf(base *url.URL) string {
	return cmp.Or(base.Port(), map[string]string{"http": "80", "https": "443"}[base.Scheme])
}

// dnsTarget returns a surrogate's address if it can serve the origin's name:
// DNS cannot change the port, and HTTPS needs a certificate for that name.
func (o *Origin) dnsTarget(server protocol.Advert) (netip.Addr, bool) {
	own, _ := url.Parse(o.URL)
	theirs, err := url.Parse(server.URL)
	if o.DNS == nil || err != nil || portOf(theirs) != portOf(own) {
		return netip.Addr{}, false
	}
	_, parent, _ := strings.Cut(o.DNS.Name, ".")
	if own.Scheme == "https" && !slices.Contains(server.Covers, o.DNS.Name) && !slices.Contains(server.Covers, "*."+parent) {
		return netip.Addr{}, false
	}
	address, err := netip.ParseAddr(theirs.Hostname())
	if err != nil {
		address, err = netip.ParseAddr(protocol.HostOf(server.Address))
	}
	return address, err == nil && address.Is4() == o.DNS.Address.Is4()
}

func (o *Origin) dnsRecord(t *topology) dnsredirect.Record {
	own, _ := url.Parse(o.URL)
	// The redirector's own check covers the time when the origin is not there to take a dead server out.
	record := dnsredirect.Record{Policy: dnsredirect.Weighted, TTL: dnsTTL, Check: "tcp:" + portOf(own)}
	add := func(address netip.Addr, share int) {
		if !slices.ContainsFunc(record.Targets, func(other dnsredirect.Target) bool { return other.Address == address }) {
			record.Targets = append(record.Targets, dnsredirect.Target{Address: address, Weight: share})
		}
	}
	for i, s := range t.surrogates() {
		if address, ok := o.dnsTarget(s.Advert); ok {
			add(address, t.shares[i])
		}
	}
	if t.originShare() > 0 || len(record.Targets) == 0 {
		add(o.DNS.Address, max(t.originShare(), 1))
	}
	return record
}

// steerByDNS keeps the record in step with the topology until ctx ends.
func (o *Origin) steerByDNS(ctx context.Context) {
	var sent []byte
	var sentAt time.Time
	for o.dnsChanged.Wait(ctx, time.Second) {
		if !o.resumed.Load() {
			continue
		}
		record, _ := json.Marshal(o.dnsRecord(o.topology.Load()))
		if bytes.Equal(record, sent) && time.Since(sentAt) < dnsResendInterval {
			continue
		}
		err := o.putRecord(ctx, record)
		if err != nil && o.DNSProblem() == nil && ctx.Err() == nil {
			o.Log.Warn("the DNS record could not be updated; trying again", "cause", err)
		}
		o.dnsProblem.Store(&err)
		if err == nil {
			sent, sentAt = record, time.Now()
		} else {
			sent = nil
		}
	}
}

func (o *Origin) putRecord(ctx context.Context, record []byte) error {
	ctx, cancel := context.WithTimeout(ctx, dnsTimeout)
	defer cancel()
	target := strings.TrimSuffix(o.DNS.API, "/") + "/api/v1/dns/records/" + o.DNS.Name
	r, err := http.NewRequestWithContext(ctx, http.MethodPut, target, bytes.NewReader(record))
	if err != nil {
		return err
	}
	r.Header.Set("Authorization", "Bearer "+o.DNS.Token)
	response, err := o.Transport.RoundTrip(r)
	if err != nil {
		return fmt.Errorf("%w: check --dns-api, and the redirector's --admin", err)
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(io.LimitReader(response.Body, 1024)) // else the status has to do
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("the redirector answered %s (%q): check --dns-api and --dns-token-file", response.Status, bytes.TrimSpace(text))
	}
	return nil
}
