package preload

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/member/schedule"
)

const (
	// A URL that fails is tried again after 1, 4, 16 and 64 minutes, or as soon after that as its window is open.
	maxTries   = 5
	firstRetry = time.Minute
	// stallLimit keeps a silent origin from holding up the rest of a list.
	stallLimit = 2 * time.Minute
)

var errStalled = errors.New("the origin sent nothing for two minutes: check that the gateway can reach it")

// item is one URL of a list. The URL itself, which may carry a token, is not saved.
type item struct {
	schedule.Result
	Tries   int       `json:"tries,omitempty"`
	RetryAt time.Time `json:"retry_at,omitzero"`
	Shared  bool      `json:"shared,omitempty"`
	// Videos are those that must stay pinned for it.
	Videos []string `json:"videos,omitempty"`
}

// unlisted returns the error for a URL whose host this gateway does not cache. The operator sees it before the window opens.
func (r *Runner) unlisted(address string) error {
	target, err := url.Parse(address)
	switch {
	case err != nil:
		return errors.New("its URL is malformed")
	case !r.Listed(target.Host):
		return unlistedHost(target.Hostname())
	}
	return nil
}

// nextDue returns the index of the URL to fetch now, or -1. r.mu is held.
func (r *Runner) nextDue(j *job) int {
	for i, it := range r.state.Lists[j.ID] {
		due := it.State == schedule.Waiting || it.State == schedule.Failed && it.Tries < maxTries && !time.Now().Before(it.RetryAt)
		if due && r.unlisted(j.URLs[i]) == nil {
			return i
		}
	}
	return -1
}

// resultsOf also puts back in the queue what the store has lost. r.mu is held.
func (r *Runner) resultsOf(j *job) (results []schedule.Result) {
	items := r.state.Lists[j.ID]
	for i := range items {
		if items[i].State == schedule.Done && slices.ContainsFunc(items[i].Videos, r.lacks) {
			items[i] = item{Result: schedule.Result{State: schedule.Waiting}}
		}
		result := items[i].Result
		switch unlisted := r.unlisted(j.URLs[i]); {
		case unlisted != nil:
			result.State = schedule.Failed
			result.Problem = unlisted.Error()
		case result.State == schedule.Failed && items[i].Tries < maxTries:
			result.Problem += fmt.Sprintf(" (try %d of %d)", items[i].Tries, maxTries)
		case result.State == schedule.Failed:
			result.Problem += " (given up: add the URL again once that is mended)"
		case result.State == schedule.Done && !r.Shares():
			result.Problem = "this gateway does not share, so only its own devices gain: turn sharing on in its settings"
		case result.State == schedule.Done && !items[i].Shared:
			result.Problem = "it is held, but not shared with the campus: `potluck explain URL` on the gateway says why"
		}
		results = append(results, result)
	}
	return results
}

func (r *Runner) lacks(video string) bool {
	_, held := r.Store.Video(video)
	return !held
}

// fetch works on one URL until it is held, it fails, or the turn ends. What is held already is read from disk.
func (r *Runner) fetch(turn context.Context, j *job, i int) {
	ctx, cancel := context.WithCancelCause(turn)
	defer cancel(nil)
	stalled := time.AfterFunc(stallLimit, func() { cancel(errStalled) })
	defer stalled.Stop()

	r.mu.Lock()
	it := &r.state.Lists[j.ID][i]
	it.State = schedule.Running
	it.Problem = ""
	before := it.Result
	r.mu.Unlock()

	request := Request{Pace: j.pace, OnStored: func(video string) error { return r.pin(it, video) }}
	request.URL, _ = url.Parse(j.URLs[i])                 // nextDue has read it
	request.Quality, _ = manifest.ParseQuality(j.Quality) // the leader has checked it
	progress, err := r.Fetch(ctx, request, func(p Progress) {
		stalled.Reset(stallLimit)
		r.mu.Lock()
		defer r.mu.Unlock()
		if p.Bytes >= before.Bytes {
			it.Bytes = p.Bytes
			it.Total = max(p.Total, p.Bytes)
		}
		it.FromOrigin = before.FromOrigin + p.FromOrigin
		it.FromPeers = before.FromPeers + p.FromPeers
	})

	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case err == nil:
		it.State = schedule.Done
		it.Bytes, it.Total = progress.Total, progress.Total
		it.Shared = progress.Shared
	case turn.Err() != nil:
		it.State = schedule.Waiting
	default:
		it.State = schedule.Failed
		it.Problem = fmt.Sprintf("%.400s", strings.TrimSpace(cmp.Or(context.Cause(ctx), err).Error()))
		it.RetryAt = time.Now().Add(firstRetry << (2 * it.Tries))
		it.Tries++
		it.Videos = nil // or a stream that cannot fit would keep the store full
		r.Log.Warn("a URL of a preload list failed: `potluck preload` on the master says why", "list", j.ID, "number", i+1)
	}
	r.releaseAndSave()
}
