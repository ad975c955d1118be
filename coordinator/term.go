package coordinator

import (
	"context"
	"crypto/rand"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/tally"
	"github.com/potluck-cache/potluck/internal/base/wait"
)

const (
	// maxEvents is how far a parent may fall behind before it must forget all that it has cached.
	maxEvents = 1 << 16
	// maxEventsAtOnce keeps one member's removals from pushing every parent that far behind.
	maxEventsAtOnce = 256
)

// term is a master's soft state for as long as it leads. It starts empty and is
// rebuilt from the parents, who hold their clients' lists.
type term struct {
	epoch   string
	started time.Time
	first   bool // no leader can have come before, with answers that parents still trust
	log     *slog.Logger
	acked   wait.Signal

	mu         sync.Mutex
	directory  *directory
	claims     claims
	adverts    map[string]postedAdvert // by member
	servers    map[string]time.Time    // when each master or observer last called
	parents    map[string]*parentRecord
	assigned   map[string]assignment // by member
	unlisted   map[string]Role       // by member
	events     []event
	firstEvent int64 // the cursor of events[0]
	awaited    int64 // the cursor that the latest deletion waits for
	swept      time.Time

	cases       []openCase
	casesOpened int64
	served      Traffic
	counts      tally.Tally
}

type parentRecord struct {
	ParentInfo
	heard  time.Time
	cursor int64
}

func newTerm(log *slog.Logger) *term {
	return &term{
		epoch: rand.Text(), started: time.Now(), log: log, unlisted: map[string]Role{},
		directory: newDirectory(), servers: map[string]time.Time{}, parents: map[string]*parentRecord{}, assigned: map[string]assignment{},
	}
}

func (t *term) position() position {
	return position{Epoch: t.epoch, Cursor: t.firstEvent + int64(len(t.events))}
}

func (t *term) emit(h *holder, video *Key) {
	if len(t.events) >= 2*maxEvents {
		t.events = slices.Clone(t.events[maxEvents:])
		t.firstEvent += maxEvents
	}
	t.events = append(t.events, event{Member: h.ID, Version: h.version, Video: video})
}

// emitRemovals has parents forget all that they cached of a member that removes many videos. They ask again.
func (t *term) emitRemovals(h *holder, videos []Key) {
	if len(videos) > maxEventsAtOnce {
		t.emit(h, nil)
		return
	}
	for _, video := range videos {
		t.emit(h, &video)
	}
}

// enter locks the term and brings liveness up to date. Running the sweep here,
// and not on a timer, means that no answer is ever given from a late one.
func (t *term) enter() (now time.Time) {
	t.mu.Lock()
	now = time.Now()
	if now.Sub(t.swept) >= sweepEvery {
		t.sweep(now)
	}
	return now
}

func (t *term) sweep(now time.Time) {
	t.swept = now
	for id, p := range t.parents {
		p.Clients = 0
		if now.Sub(p.heard) > silenceLimit {
			t.log.Warn("a parent is not responding; its clients will move to the others", "parent", p.Address)
			delete(t.parents, id)
		}
	}
	for member, a := range t.assigned {
		if p := t.parents[a.parent]; p != nil && now.Sub(a.at) < assignmentLife {
			p.Clients++
		} else {
			delete(t.assigned, member)
		}
	}
	for _, h := range t.directory.members {
		switch silent := now.Sub(h.heard); {
		case silent > rememberFor:
			t.directory.forget(h)
		case !h.present:
		case silent > masterSilenceLimit:
			h.present = false
			t.emit(h, nil)
		case t.parents[h.parent] != nil && t.assigned[h.ID].parent == "":
			t.parents[h.parent].Clients++
		}
	}
}

// sync takes a parent's reports and tells it what it must stop saying.
func (t *term) sync(parent string, r syncRequest) (answer syncAnswer) {
	now := t.enter()
	defer t.mu.Unlock()
	defer t.acked.Broadcast()
	if r.Address == "" {
		delete(t.parents, parent)
		return answer
	}
	p := t.parents[parent]
	if p == nil {
		t.log.Info("a parent is up", "parent", r.Address)
		p = &parentRecord{ParentInfo: ParentInfo{ID: parent}}
		t.parents[parent] = p
	}
	p.Address = r.Address
	p.heard = now
	t.served = t.served.plus(r.Served)
	addReported(&t.counts, r.Counts)
	for _, each := range t.parents {
		answer.Online += each.Clients
	}
	for _, member := range r.Reports {
		if !t.take(parent, member, now) {
			answer.SendAll = append(answer.SendAll, member.Member)
		}
	}
	answer.position = t.position()
	if r.Epoch != t.epoch || r.Cursor < t.firstEvent || r.Cursor > answer.Cursor {
		answer.Reset = true
	} else {
		p.cursor = r.Cursor
		answer.Events = slices.Clone(t.events[r.Cursor-t.firstEvent:])
	}
	answer.Hurry = p.cursor < t.awaited
	answer.Shed = t.excess(p, now)
	return answer
}

// take applies one report, and returns false if the member's whole list is needed.
func (t *term) take(parent string, r report, now time.Time) bool {
	h := t.directory.member(r.Member)
	heard := now.Add(-time.Duration(max(r.AgeMs, 0)) * time.Millisecond)
	if h.overtaken(r.Version, heard) {
		t.emit(h, nil) // the sender may not know that the member has moved on
		return true
	}
	before := *h
	removed := t.directory.apply(h, r, heard)
	h.parent, h.present = parent, h.present && now.Sub(heard) <= masterSilenceLimit
	delete(t.assigned, h.ID)
	if before.present && (!h.present || before.parent != parent || before.Address != h.Address || before.inSync && !h.inSync) {
		t.emit(h, nil)
	}
	t.emitRemovals(h, removed)
	return h.inSync
}

func (t *term) lookup(r lookupRequest) lookupAnswer {
	now := t.enter()
	defer t.mu.Unlock()
	candidates := t.directory.candidates(r.Video, func(h *holder) bool { return h.nameable(now) && r.wants(h) })
	return lookupAnswer{Found{Holders: nearest(candidates, r.Asker), More: len(candidates) > maxNamed, Copies: len(candidates)}, t.position()}
}

func (t *term) claim(r claimRequest) claimAnswer {
	now := t.enter()
	defer t.mu.Unlock()
	return t.claims.grant(r, t.directory, now)
}

// copies counts the other live holders of each video, up to maxCandidates.
func (t *term) copies(r copiesRequest) (answer copiesAnswer) {
	now := t.enter()
	defer t.mu.Unlock()
	for _, video := range r.Videos {
		others := t.directory.candidates(video, func(h *holder) bool { return h.nameable(now) && h.ID != r.Asker.ID })
		answer.Copies = append(answer.Copies, len(others))
	}
	return answer
}

// delete returns once no live parent can name the member for the video.
func (t *term) delete(ctx context.Context, r deleteRequest) error {
	now := t.enter()
	h := t.directory.member(r.Member)
	h.version, h.deleted = max(h.version, r.Version), now
	if !h.present {
		h.heard = now // or a report from before the deletion would be taken
	}
	var removed []Key
	for _, video := range r.Videos {
		if t.directory.remove(h, video) {
			removed = append(removed, video)
		}
	}
	if len(removed) == 0 && len(r.Videos) > 0 {
		// A parent that the member has left may still name it. Any event carries the version that stops that.
		removed = r.Videos[:1]
	}
	t.emitRemovals(h, removed)
	t.awaited = t.position().Cursor
	needed := t.awaited
	t.mu.Unlock()

	for {
		acked := t.acked.Next()
		if t.everyParentPast(needed) {
			return nil
		}
		select {
		case <-acked:
		case <-time.After(sweepEvery):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (t *term) everyParentPast(cursor int64) bool {
	now := t.enter()
	defer t.mu.Unlock()
	for _, p := range t.parents {
		if p.cursor < cursor {
			return false
		}
	}
	// A parent that has not found this leader yet may still trust what the last one said.
	return t.first || now.Sub(t.started) > cacheLease
}

// describe fills in the totals that an operator may see.
func (t *term) describe(o *Overview) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sweep(time.Now())
	o.Parents = t.byLoad()
	o.Videos = len(t.directory.videos)
	o.Holdings = t.directory.holdings
	if keepers := len(t.directory.videos[keepersKey]); keepers > 0 {
		o.Videos, o.Holdings = o.Videos-1, o.Holdings-keepers
	}
	o.Served = t.served
	o.Counts = t.counts.Counts()
	o.Since = t.started
	for _, h := range t.directory.members {
		if h.present {
			o.ClientsOnline++
		}
	}
}

func (t *term) heardServer(id string) {
	now := t.enter()
	defer t.mu.Unlock()
	t.servers[id] = now
}

func (t *term) online(member string) bool {
	now := t.enter()
	defer t.mu.Unlock()
	h := t.directory.members[member]
	return t.parents[member] != nil || h != nil && h.present || now.Sub(t.servers[member]) <= silenceLimit
}

// expel stops a revoked member from being named at once.
func (t *term) expel(member string) {
	t.enter()
	defer t.mu.Unlock()
	delete(t.parents, member)
	if h := t.directory.members[member]; h != nil {
		t.emit(h, nil)
		t.directory.forget(h)
	}
}
