package node

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/web/hostmatch"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
	"github.com/potluck-cache/potluck/internal/web/redact"
)

const (
	// reportPatience outlasts an election, or a short spell off the network.
	reportPatience = time.Minute
	maxReports     = 64
	// purgeAgainAfter catches a chunk that was on its way to the disk when its witness lost our trust.
	purgeAgainAfter = time.Second
	// purgeRetry applies while the index cannot be opened or written.
	purgeRetry    = 5 * time.Second
	hearEvery     = 2 * time.Second
	summonTimeout = 20 * time.Second
)

// trust acts on what audits find: it purges, reports and, on a gateway, judges.
type trust struct {
	*Client
	peers   *peer.Client
	caught  wait.Bell
	reports chan func(context.Context) error
}

func (c *Client) actOnAudits(campus *fetch.Campus) {
	t := &trust{Client: c, peers: campus.Peers, caught: wait.NewBell(), reports: make(chan func(context.Context) error, maxReports)}
	campus.Peers.Strict, campus.NoAudits, campus.OnLie = c.config.Strict, c.NoAudits, t.accuse
	c.loop(t.keepPurging)
	c.loop(t.keepReporting)
	if c.Identity.Role() == coordinator.RoleGateway {
		campus.OnVerdict = t.judge
		c.loop(t.keepHearing)
	}
	c.describe(func(_ context.Context, status *Status) {
		if c.fetcher.Audits.Failed.Load() > 0 {
			status.Notices = append(status.Notices, "A member sent false bytes, which may have reached a player. Its chunks were removed and it was reported. --strict prevents this.")
		}
	})
}

func (c *Client) publishAudits() {
	audits := &c.fetcher.Audits
	const help = "Checks of peers' bytes against the origin."
	c.admin.Counter("potluck_audits_total", help, func() float64 { return float64(audits.Passed.Load()) }, "result", "passed")
	c.admin.Counter("potluck_audits_total", help, func() float64 { return float64(audits.Failed.Load()) }, "result", "failed")
	c.admin.Counter("potluck_audit_bytes_total", "Bytes fetched from origins for those checks.", func() float64 { return float64(audits.Bytes.Load()) })
}

func (t *trust) accuse(evidence peer.Evidence, publicURL string) {
	witness, _ := t.Identity.Signer(evidence.Receipt)
	t.Log.Warn("a member signed for bytes that the origin does not send; its chunks are being removed", "member", witness.ID)
	t.caught.Ring()
	t.report(func(ctx context.Context) error { return t.Member.Accuse(ctx, evidence.Accusation(ifPlain(publicURL))) })
}

// ifPlain returns "" for a URL whose path may hold a token, which must not reach the campus.
func ifPlain(address string) string {
	if target, err := url.Parse(address); err != nil || !redact.IsPlain(target.Path) {
		return ""
	}
	return address
}

func (t *trust) judge(evidence peer.Evidence, guilty bool) {
	t.report(func(ctx context.Context) error { return t.Member.Judge(ctx, evidence.Accusation(""), guilty) })
}

// report drops what does not fit, since the next member to meet the liar reports it too.
func (t *trust) report(send func(context.Context) error) {
	select {
	case t.reports <- send:
	default:
	}
}

func (t *trust) keepReporting(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case send := <-t.reports:
			sending, cancel := context.WithTimeout(ctx, reportPatience)
			if err := send(sending); err != nil {
				t.Log.Debug("the masters did not take a report", "cause", err)
			}
			cancel()
		}
	}
}

// keepPurging starts with what was revoked, or stored without --strict, before this run.
func (t *trust) keepPurging(ctx context.Context) {
	var known map[string]bool
	for due := t.config.Strict; ; {
		revoked, changed := t.Identity.RevokedMembers()
		for id := range known {
			if !revoked[id] {
				t.peers.Forgive(id)
			}
		}
		for id := range revoked {
			due = due || !known[id]
		}
		known = revoked
		var retry <-chan time.Time
		if due && t.purgeTwice(ctx) != nil {
			retry = time.After(purgeRetry)
		} else {
			due = false
		}
		select {
		case <-ctx.Done():
			return
		case <-changed:
		case <-retry:
		case <-t.caught:
			due = true
		}
	}
}

func (t *trust) purgeTwice(ctx context.Context) error {
	_ = t.purge() // the second takes what this one leaves
	wait.For(ctx, purgeAgainAfter)
	return t.purge()
}

func (t *trust) purge() error {
	dropped, err := t.Store.Purge(t.peers.Distrusts)
	if dropped > 0 {
		t.Log.Info("removed chunks whose witness is not trusted", "chunks", dropped, "error", err)
	}
	return err
}

func (t *trust) keepHearing(ctx context.Context) {
	for wait.For(ctx, wait.Jitter(hearEvery)) {
		accusations, _ := t.Member.Accusations(ctx) // they wait at the master
		for _, accusation := range accusations {
			if evidence, ok := peer.EvidenceIn(accusation); ok {
				t.fetcher.Docket(evidence)
				t.summon(ctx, accusation.Hint, evidence.Start)
			}
		}
	}
}

// summon asks for a byte as a viewer with no credentials would, which brings the
// trial on. The accuser chose the URL, so only a host that is listed here is asked.
func (t *trust) summon(ctx context.Context, url string, offset int64) {
	ctx, cancel := context.WithTimeout(ctx, summonTimeout)
	defer cancel()
	listed, _ := hostmatch.ParseSet(t.config.CacheHost)
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil || request.URL.RawQuery != "" || request.URL.User != nil || !listed.Match(request.URL.Host) {
		return
	}
	request.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", offset, offset))
	_ = httpserve.Unaborted(func() { t.Cache.ServeHTTP(discard{}, request) }) // discard cuts every body
}

// discard takes an answer's headers and refuses its body, which may be a whole file.
type discard http.Header

func (d discard) Header() http.Header     { return http.Header(d) }
func (discard) WriteHeader(int)           {}
func (discard) Write([]byte) (int, error) { return 0, http.ErrBodyNotAllowed }
