package preload

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/member/schedule"
)

// firstPollRetry is short, so that the leader does not take a gateway that has just come online for one that cannot preload.
const firstPollRetry = 100 * time.Millisecond

// Pins is the part of the store that a Runner uses.
type Pins interface {
	Video(id string) (cachestore.VideoInfo, bool)
	SetPinned(id string, pinned bool) error
}

// Runner is a gateway's side of the operator's lists: it fetches while the leader gives it the turn, and keeps the pins.
type Runner struct {
	Dir   string
	Poll  func(context.Context, schedule.Poll) (schedule.Answer, error)
	Fetch func(context.Context, Request, func(Progress)) (Progress, error)
	Store Pins
	// Listed says which hosts are cached, Shares whether this gateway serves peers, and Paused whether it is paused.
	Listed         func(host string) bool
	Shares, Paused func() bool
	Log            *slog.Logger

	// These belong to Run's goroutine. reported is what the leader of epoch has.
	version, epoch string
	reported       map[string][]schedule.Result
	jobs           map[string]*job

	mu    sync.Mutex
	state state
}

// job is a list, and the goroutine that fetches it during a turn.
type job struct {
	schedule.List
	pace *rate.Limiter

	stop    context.CancelFunc
	turnEnd *time.Timer
	stopped chan struct{} // nil before the first turn
}

func (j *job) running() bool {
	select {
	case <-j.stopped:
		return false
	default:
		return j.stopped != nil
	}
}

func (j *job) halt() {
	if j.stopped != nil {
		j.stop()
		<-j.stopped
	}
}

// Run follows the leader until ctx ends. While none answers, nothing is fetched and no pin is released.
func (r *Runner) Run(ctx context.Context) {
	r.load()
	r.jobs = map[string]*job{}
	for pause := firstPollRetry; ; pause = min(2*pause, schedule.PollEvery) {
		next := pause
		if r.follow(ctx) {
			next = 0
		}
		if !wait.For(ctx, next) {
			break
		}
	}
	for _, j := range r.jobs {
		j.halt()
	}
}

// follow polls once, and reports whether the lists have changed.
func (r *Runner) follow(ctx context.Context) (changed bool) {
	poll, results := r.nextPoll()
	asked := time.Now()
	answer, err := r.Poll(ctx, poll)
	if err != nil {
		r.epoch = "" // the leader may or may not have the results
		return false
	}
	r.epoch = answer.Epoch
	r.reported = results
	if changed = answer.Version != r.version; changed {
		r.version = answer.Version
		r.adopt(answer.Lists)
	}
	for id, j := range r.jobs {
		left := time.Until(asked.Add(time.Duration(answer.TurnsMs[id]) * time.Millisecond))
		switch {
		case left <= 0:
			j.halt()
		case j.running():
			j.turnEnd.Reset(left)
		default:
			r.start(ctx, j, left)
		}
	}
	return changed
}

func (r *Runner) nextPoll() (poll schedule.Poll, results map[string][]schedule.Result) {
	r.mu.Lock()
	defer r.mu.Unlock()
	poll = schedule.Poll{Known: r.version, Epoch: r.epoch, Paused: r.Paused()}
	results = map[string][]schedule.Result{}
	for id, j := range r.jobs {
		running := j.running()
		if running {
			poll.Running = append(poll.Running, id)
		}
		results[id] = r.resultsOf(j)
		if !poll.Paused && (running || r.nextDue(j) >= 0) {
			poll.Wants = append(poll.Wants, id)
		}
	}
	if r.epoch == "" || !maps.EqualFunc(results, r.reported, slices.Equal) {
		poll.Results = results
	}
	return poll, results
}

// adopt makes the leader's lists this gateway's, and releases the pins of all others.
func (r *Runner) adopt(lists []schedule.List) {
	gone := func(id string) bool {
		return !slices.ContainsFunc(lists, func(l schedule.List) bool { return l.ID == id })
	}
	for id, j := range r.jobs {
		if gone(id) {
			j.halt()
			delete(r.jobs, id)
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	before := len(r.state.Lists)
	maps.DeleteFunc(r.state.Lists, func(id string, _ []item) bool { return gone(id) })
	for _, list := range lists {
		if r.jobs[list.ID] == nil {
			r.jobs[list.ID] = &job{List: list, pace: NewPace(list.Rate)}
		}
		if len(r.state.Lists[list.ID]) != len(list.URLs) {
			r.state.Lists[list.ID] = slices.Repeat([]item{{Result: schedule.Result{State: schedule.Waiting}}}, len(list.URLs))
		}
	}
	if before+len(lists)+len(r.state.Pinned) > 0 {
		r.releaseAndSave()
	}
}

func (r *Runner) start(ctx context.Context, j *job, turn time.Duration) {
	ctx, j.stop = context.WithCancel(ctx)
	j.turnEnd = time.AfterFunc(turn, j.stop)
	j.stopped = make(chan struct{})
	go func() {
		defer close(j.stopped)
		defer j.stop()
		for ctx.Err() == nil {
			r.mu.Lock()
			i := r.nextDue(j)
			r.mu.Unlock()
			if i < 0 {
				return
			}
			r.fetch(ctx, j, i)
		}
	}()
}
