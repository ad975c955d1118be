package fetch

import (
	"context"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/peer"
)

// leadPatience bounds the wait behind another viewer's request, which may be a long poll.
const leadPatience = 2 * time.Second

// Lead is what Scout found out before a request goes to the origin. It must be released.
type Lead struct {
	// Elsewhere says that the bytes are held or being fetched, here or on campus,
	// so the origin should first be asked cheaply.
	Elsewhere bool

	fetcher   *Fetcher
	key       coordinator.Key
	promise   *peer.Promise
	following bool
	// found is what the parent said of video.
	video string
	found coordinator.Found
	// complete is the holder that OneHolderHas found.
	complete *coordinator.Holder
	used     bool // it led to a Reader; guarded by Fetcher.mu
	settled  chan struct{}
	release  sync.Once
}

// Scout decides between a cheap probe and the viewer's own request, for a
// resource whose version and length may not be known yet. Of viewers who ask at
// the same moment, on this machine or on campus, one is told to send its request.
func (f *Fetcher) Scout(ctx context.Context, videoID, resource string, want Span, shared bool) *Lead {
	return f.scout(ctx, videoID, resource, want, shared, true)
}

// ScoutWithoutClaim is Scout for a resource that may turn out to be private. No other member learns who wants it.
func (f *Fetcher) ScoutWithoutClaim(ctx context.Context, videoID, resource string, want Span) *Lead {
	return f.scout(ctx, videoID, resource, want, true, false)
}

// Claimed reports whether the campus has been told that this member fetches the bytes. It may be called on nil.
func (l *Lead) Claimed() bool { return l != nil && l.promise != nil && !l.following }

func (f *Fetcher) scout(ctx context.Context, videoID, resource string, want Span, shared, claim bool) *Lead {
	want = want.FirstCell(stretchSize)
	lead := &Lead{fetcher: f, key: claimKey(resource, want.Start), settled: make(chan struct{})}
	f.mu.Lock()
	earlier := f.leads[lead.key]
	lead.Elsewhere = len(f.fills[resource]) > 0
	if earlier == nil && !lead.Elsewhere {
		f.leads[lead.key] = lead
	}
	f.mu.Unlock()
	switch {
	case lead.Elsewhere:
	case earlier != nil:
		lead.Elsewhere = earlier.await(ctx)
	case shared && f.onCampus():
		lead.askCampus(ctx, videoID, want, claim)
	}
	return lead
}

// await reports whether the lead's request turned out to be worth sharing.
func (l *Lead) await(ctx context.Context) bool {
	select {
	case <-l.settled:
	case <-ctx.Done():
	case <-time.After(leadPatience):
	}
	l.fetcher.mu.Lock()
	defer l.fetcher.mu.Unlock()
	return l.used
}

func (l *Lead) askCampus(ctx context.Context, videoID string, want Span, claim bool) {
	campus := l.fetcher.campus
	asking, cancel := context.WithTimeout(ctx, campus.Patience)
	defer cancel()
	found, err := l.fetcher.holdersOf(asking, videoID, nil)
	l.video, l.found = videoID, found
	l.Elsewhere = len(found.Holders) > 0
	if l.Elsewhere || err != nil || !claim {
		return
	}
	l.promise = campus.Promises.Make(l.key, want)
	claiming, cancel := context.WithTimeout(ctx, campus.Patience)
	defer cancel()
	leader, _ := campus.Member.Claim(claiming, coordinator.Claim{Key: l.key, Start: want.Start, End: want.End}) // no answer: go alone
	l.following, l.Elsewhere = leader != nil, leader != nil
}

// Open returns a Reader that takes the lead over, and releases it at its first Read.
func (l *Lead) Open(item Item) *Reader {
	r := l.fetcher.Open(item)
	r.lead = l
	if len(l.found.Holders) > 0 && l.video == item.Video.ID {
		r.scouted.Store(&l.found)
	}
	r.crowded.Store(l.following)
	l.fetcher.mu.Lock()
	defer l.fetcher.mu.Unlock()
	l.used = true
	return r
}

// Release lets those who wait on the lead go on. It may be called again, and on nil.
func (l *Lead) Release() {
	if l == nil {
		return
	}
	l.release.Do(func() {
		l.promise.Release()
		l.fetcher.mu.Lock()
		defer l.fetcher.mu.Unlock()
		if l.fetcher.leads[l.key] == l {
			delete(l.fetcher.leads, l.key)
		}
		close(l.settled)
	})
}
