package flashcrowd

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
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/dnsredirect"
	"github.com/potluck-cache/potluck/internal/base/wait"
)

const (
	dnsTTL     = 5 // seconds
	dnsTimeout = 5 * time.Second
	// dnsRepeat puts the record back in a redirector that has lost it.
	dnsRepeat = time.Minute
)

// DNSOptions say which name an origin steers, and where.
type DNSOptions struct {
	Name string
	// Address is what the name means with no crowd.
	Address netip.Addr
	// API is the admin URL of a redirector, and Token its token.
	API, Token string
}

type dnsSteering struct {
	changed wait.Bell
	problem atomic.Pointer[error]
}

// DNSProblem returns why the latest update of the record failed, or nil.
func (o *Origin) DNSProblem() error {
	if problem := o.dns.problem.Load(); problem != nil {
		return *problem
	}
	return nil
}

func portOf(base *url.URL) string {
	return cmp.Or(base.Port(), map[string]string{"http": "80", "https": "443"}[base.Scheme])
}

// dnsTarget returns a surrogate's address if it can answer to the origin's name:
// DNS cannot change the port, and HTTPS needs a certificate for that name.
func (o *Origin) dnsTarget(m member) (netip.Addr, bool) {
	own, _ := url.Parse(o.URL)
	theirs, err := url.Parse(m.URL)
	if o.DNS == nil || err != nil || portOf(theirs) != portOf(own) {
		return netip.Addr{}, false
	}
	_, parent, _ := strings.Cut(o.DNS.Name, ".")
	if own.Scheme == "https" && !slices.Contains(m.Covers, o.DNS.Name) && !slices.Contains(m.Covers, "*."+parent) {
		return netip.Addr{}, false
	}
	address, err := netip.ParseAddr(theirs.Hostname())
	if err != nil {
		address, err = netip.ParseAddr(hostOf(m.Address))
	}
	return address, err == nil && address.Is4() == o.DNS.Address.Is4()
}

func (o *Origin) dnsRecord(s *shape) dnsredirect.Record {
	own, _ := url.Parse(o.URL)
	// The redirector's own check covers the time when the origin is not there to take a dead server out.
	record := dnsredirect.Record{Policy: dnsredirect.Weighted, TTL: dnsTTL, Check: "tcp:" + portOf(own)}
	add := func(address netip.Addr, share int) {
		if !slices.ContainsFunc(record.Targets, func(t dnsredirect.Target) bool { return t.Address == address }) {
			record.Targets = append(record.Targets, dnsredirect.Target{Address: address, Weight: share})
		}
	}
	left := s.shares[len(s.members)]
	for i, r := range s.members {
		if address, ok := o.dnsTarget(r.member); ok {
			add(address, s.shares[i])
		}
	}
	if left > 0 || len(record.Targets) == 0 {
		add(o.DNS.Address, max(left, 1))
	}
	return record
}

// steerByDNS keeps the record in step with the shape until ctx ends.
func (o *Origin) steerByDNS(ctx context.Context) {
	var sent []byte
	var sentAt time.Time
	for o.dns.changed.Wait(ctx, time.Second) {
		s := o.shape.Load()
		if !o.resumed.Load() {
			continue
		}
		record, _ := json.Marshal(o.dnsRecord(s))
		if bytes.Equal(record, sent) && time.Since(sentAt) < dnsRepeat {
			continue
		}
		err := o.putRecord(ctx, record)
		if err != nil && o.DNSProblem() == nil && ctx.Err() == nil {
			o.Log.Warn("the DNS record could not be updated; trying again", "cause", err)
		}
		o.dns.problem.Store(&err)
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
	r, err := http.NewRequestWithContext(ctx, http.MethodPut, strings.TrimSuffix(o.DNS.API, "/")+"/api/v1/dns/records/"+o.DNS.Name, bytes.NewReader(record))
	if err != nil {
		return err
	}
	r.Header.Set("Authorization", "Bearer "+o.DNS.Token)
	response, err := o.Transport.RoundTrip(r)
	if err != nil {
		return fmt.Errorf("%w: check --dns-api, and the redirector's --admin", err)
	}
	defer response.Body.Close()
	if answer, _ := io.ReadAll(io.LimitReader(response.Body, 1024)); response.StatusCode/100 != 2 {
		return fmt.Errorf("the redirector answered %s (%q): check --dns-api and --dns-token-file", response.Status, bytes.TrimSpace(answer))
	}
	return nil
}
