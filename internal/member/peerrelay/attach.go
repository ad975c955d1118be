package peerrelay

import (
	"context"
	"log/slog"
	"maps"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/member"
)

const (
	// attachTimeout is when a relay that has not answered is passed over for the next.
	attachTimeout = 2 * time.Second
	// A relay that fails is left alone for firstRetry, and twice as long each time after.
	firstRetry = 250 * time.Millisecond
	lastRetry  = time.Minute
)

// Plan is a parent's advice on where to attach.
type Plan struct {
	// Relays has the best first. With none, the member need not be attached.
	Relays []member.Contact
	// Moves rises when the member has slept or changed its address.
	Moves int
}

// Attacher keeps a member attached to the best relay that will have it.
type Attacher struct {
	Client *Client
	// Plan also returns a channel that is closed when the plan may have changed.
	Plan func() (Plan, <-chan struct{})
	// OnChange is told the id of the relay, or "".
	OnChange func(relayID string)
	Log      *slog.Logger

	relay      member.Contact
	attachment Attachment
	failures   map[member.Contact]failure
}

type failure struct {
	pause time.Duration
	until time.Time
}

// Run works until ctx ends.
func (a *Attacher) Run(ctx context.Context) {
	for moves := 0; ctx.Err() == nil; {
		plan, changed := a.Plan()
		if plan.Moves != moves {
			moves, a.failures = plan.Moves, nil
			a.Client.Reset()
			a.settle(member.Contact{}, Attachment{})
		}
		retry := a.choose(ctx, plan.Relays)
		select {
		case <-a.attachment.Ended:
			a.Log.Debug("the session with a relay ended", "relay", a.relay.Address)
			a.fail(a.relay)
			a.settle(member.Contact{}, Attachment{})
		case <-changed:
		case <-retry:
		case <-ctx.Done():
		}
	}
}

// choose attaches to the first relay that works. The channel says when a better one may be tried again.
func (a *Attacher) choose(ctx context.Context, relays []member.Contact) (retry <-chan time.Time) {
	var soonest time.Time
	for _, relay := range relays {
		if relay == a.relay || time.Until(a.failures[relay].until) <= 0 && a.try(ctx, relay) {
			return retry
		}
		if until := a.failures[relay].until; soonest.IsZero() || until.Before(soonest) {
			soonest, retry = until, time.After(time.Until(until))
		}
	}
	a.settle(member.Contact{}, Attachment{})
	return retry
}

func (a *Attacher) try(ctx context.Context, relay member.Contact) bool {
	ctx, cancel := context.WithTimeout(ctx, attachTimeout)
	defer cancel()
	attachment, err := a.Client.Attach(ctx, relay)
	if err != nil {
		a.Log.Debug("a relay did not take this member", "relay", relay.Address, "cause", err)
		a.fail(relay)
		return false
	}
	a.settle(relay, attachment)
	return true
}

// fail forgets the failures of long ago, so a relay that restarts now and then is tried again at once.
func (a *Attacher) fail(relay member.Contact) {
	maps.DeleteFunc(a.failures, func(_ member.Contact, f failure) bool { return time.Since(f.until) > lastRetry })
	if a.failures == nil {
		a.failures = map[member.Contact]failure{}
	}
	pause := min(max(2*a.failures[relay].pause, firstRetry), lastRetry)
	a.failures[relay] = failure{pause, time.Now().Add(wait.Jitter(pause))}
}

func (a *Attacher) settle(relay member.Contact, attachment Attachment) {
	if a.attachment.Release != nil {
		a.attachment.Release()
	}
	a.relay, a.attachment = relay, attachment
	a.OnChange(relay.ID)
}
