package audit

import (
	"context"
	"log/slog"
	"net/url"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/web/redact"
)

const (
	// reportTimeout outlasts an election, or a short spell off the network.
	reportTimeout    = time.Minute
	maxUnsentReports = 64
	// purgeAgainAfter catches a chunk that was on its way to the disk when its witness lost our trust.
	purgeAgainAfter = time.Second
	// purgeRetry applies while the index cannot be opened or written.
	purgeRetry = 5 * time.Second
	pollEvery  = 2 * time.Second
)

// Masters take accusations, and pass them on to gateways. A *coordinator.Member speaks to them.
type Masters interface {
	Accuse(context.Context, coordinator.Accusation) error
	Accusations(context.Context) ([]coordinator.Accusation, error)
	Judge(ctx context.Context, accusation coordinator.Accusation, guilty bool) error
}

// Revocations lists the revoked members. The channel is closed when they may have changed.
type Revocations func() (map[string]bool, <-chan struct{})

// Enforcer acts on what audits find: it purges a false witness's chunks, and tells the masters.
type Enforcer struct {
	witnesses *Witnesses
	masters   Masters
	log       *slog.Logger
	caught    wait.Waker
	unsent    chan func(context.Context) error
}

// NewEnforcer returns an Enforcer. It needs RunReports and RunPurges.
func NewEnforcer(witnesses *Witnesses, masters Masters, log *slog.Logger) *Enforcer {
	unsent := make(chan func(context.Context) error, maxUnsentReports)
	return &Enforcer{witnesses: witnesses, masters: masters, log: log, caught: wait.NewWaker(), unsent: unsent}
}

// Accuse has a witness's chunks purged, and the witness reported.
func (e *Enforcer) Accuse(evidence Evidence, publicURL string) {
	witness, _ := e.witnesses.identity.Signer(evidence.Receipt)
	e.log.Warn("a member signed for bytes that the origin does not send; its chunks are being removed", "member", witness.ID)
	e.caught.Wake()
	e.queue(func(ctx context.Context) error { return e.masters.Accuse(ctx, evidence.Accusation(ifPlain(publicURL))) })
}

// ifPlain returns "" for a URL whose path may hold a token, which must not reach the campus.
func ifPlain(address string) string {
	if target, err := url.Parse(address); err != nil || !redact.IsPlain(target.Path) {
		return ""
	}
	return address
}

// Judge has a gateway's verdict sent to the masters.
func (e *Enforcer) Judge(evidence Evidence, guilty bool) {
	e.queue(func(ctx context.Context) error { return e.masters.Judge(ctx, evidence.Accusation(""), guilty) })
}

// queue drops what does not fit, since the next member to meet the liar reports it too.
func (e *Enforcer) queue(send func(context.Context) error) {
	select {
	case e.unsent <- send:
	default:
	}
}

// RunReports sends accusations and verdicts, in order, until ctx ends.
func (e *Enforcer) RunReports(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case send := <-e.unsent:
			sending, cancel := context.WithTimeout(ctx, reportTimeout)
			if err := send(sending); err != nil {
				e.log.Debug("the masters did not take a report", "cause", err)
			}
			cancel()
		}
	}
}

// RunPurges removes the chunks of each witness that is caught or revoked, until ctx ends.
// It starts with what was revoked, or stored without --strict, before this run.
func (e *Enforcer) RunPurges(ctx context.Context, store *cachestore.Store, revocations Revocations) {
	var known map[string]bool
	due := e.witnesses.strict
	for {
		revoked, changed := revocations()
		for id := range known {
			if !revoked[id] {
				e.witnesses.forget(id)
			}
		}
		for id := range revoked {
			due = due || !known[id]
		}
		known = revoked
		var retry <-chan time.Time
		if due {
			due = e.purgeTwice(ctx, store) != nil
		}
		if due {
			retry = time.After(purgeRetry)
		}
		select {
		case <-ctx.Done():
			return
		case <-changed:
		case <-retry:
		case <-e.caught:
			due = true
		}
	}
}

func (e *Enforcer) purgeTwice(ctx context.Context, store *cachestore.Store) error {
	_ = e.purge(store) // the second takes what this one leaves
	wait.For(ctx, purgeAgainAfter)
	return e.purge(store)
}

func (e *Enforcer) purge(store *cachestore.Store) error {
	dropped, err := store.Purge(e.witnesses.distrusts)
	if dropped > 0 {
		e.log.Info("removed chunks whose witness is not trusted", "chunks", dropped, "error", err)
	}
	return err
}

// PollReports has a gateway verify what members have reported, until ctx ends. touch asks
// the cache for one byte of a URL, as a viewer would, so that the report need not wait for one.
func (a *Auditor) PollReports(ctx context.Context, masters Masters, touch func(ctx context.Context, url string, offset int64)) {
	for wait.For(ctx, wait.Jitter(pollEvery)) {
		accusations, _ := masters.Accusations(ctx) // they wait at the master
		for _, accusation := range accusations {
			if evidence, ok := evidenceIn(accusation); ok {
				a.addReport(evidence)
				touch(ctx, accusation.Hint, evidence.Start)
			}
		}
	}
}
