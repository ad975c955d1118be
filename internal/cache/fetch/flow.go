package fetch

import (
	"sync"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/choice"
	"github.com/potluck-cache/potluck/internal/cache/peer"
)

const (
	// directFollowers is how many members the directory points at a claimant itself.
	directFollowers = 3
	fewBytes        = 40 << 10
)

// flow is what a peerWorker has left to fetch, and how it is getting on. The worker writes it, and its fill reads it.
type flow struct {
	mu    sync.Mutex
	share Span // its Start moves as chunks are stored, and its End when another worker takes some
	heard time.Time

	// These describe the running transfer. from is "" between two.
	from     string
	expected expectation
	began    time.Time
	asked    int64 // its end
	received int64 // how far its bytes have come, checked or not
	storing  bool
	link     *choice.Meter
	// A member that is being followed reports how far it has come itself, whenever it has no chunk to send.
	following, caughtUp bool
	position            int64
	upstream            *choice.Meter
}

// expectation is what is known of a transfer before it begins.
type expectation struct {
	rate     float64
	greeting *greeting
	// distant says that other followers are nearer the claimant, and will find out for all whether the origin is faster.
	distant bool
}

func (w *flow) rest() Span {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.share
}

// skipTo passes over what other sources have brought, and returns gap.
func (w *flow) skipTo(gap Span) Span {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.share.Start = gap.Start
	return gap
}

// split gives up the later half of the chunks that have not begun to come.
func (w *flow) split() (tail Span, ok bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.following || w.share.Len() < choice.MinDivisible {
		return Span{}, false
	}
	middle := (max(w.share.Start, w.received) + w.share.End + cachestore.ChunkSize) / 2
	tail = Span{Start: middle - middle%cachestore.ChunkSize, End: w.share.End}
	w.share.End = tail.Start
	return tail, true
}

// begin returns the meter of the link.
func (w *flow) begin(t peer.Transfer, expected expectation) *choice.Meter {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.from, w.expected, w.began, w.heard = t.From.ID, expected, time.Now(), time.Now()
	w.asked, w.received, w.position = t.Span.End, t.Span.Start, t.Span.Start
	w.following, w.caughtUp = t.Claim != nil, false
	w.link, w.upstream = &choice.Meter{}, &choice.Meter{}
	if g := expected.greeting; g != nil && !isClosed(g.answered) {
		w.heard = g.sent
	}
	return w.link
}

func (w *flow) finish() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.from, w.following, w.heard = "", false, time.Now()
}

func (w *flow) noteRead(n int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.link.Add(int64(n))
	w.received += int64(n)
	w.heard, w.caughtUp = time.Now(), false
}

func (w *flow) noteProgress(position int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.upstream.Add(max(0, position-w.position))
	w.position = max(w.position, position)
	w.heard, w.caughtUp = time.Now(), true
}

func (w *flow) noteChunk(end int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.received, w.storing = end, true
}

func (w *flow) noteStored(end int64, kept bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if kept {
		w.share.Start = end
	}
	w.storing, w.heard = false, time.Now()
}

// standing returns who is sending, how long nothing has come, and whether only the end of the response is left.
func (w *flow) standing() (from string, silent time.Duration, finishing bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.storing { // this machine's disk is no fault of the member's
		silent = time.Since(w.heard)
	}
	return w.from, silent, w.from != "" && (w.share.Start >= w.asked || w.storing && w.received >= w.asked)
}

// awaitsFirstWord reports whether a viewer who has just come is following a claimant that has not yet shown a sign of life.
func (w *flow) awaitsFirstWord() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	g := w.expected.greeting
	return w.following && g != nil && !w.expected.distant && !isClosed(g.answered) && !w.heard.After(g.sent)
}

// pace is how far a flow has come and how fast. A rate of zero is not known yet.
type pace struct {
	reached           int64
	rate              float64
	steady, following bool
}

// pace believes a meter once it has run for a while: linkTime for a link, and claimTime for a claimant's own progress.
func (w *flow) pace(linkTime, claimTime, originDelay time.Duration) pace {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.from == "" {
		return pace{reached: w.share.Start}
	}
	p := pace{reached: w.received, rate: w.expected.rate, steady: w.expected.rate > 0, following: w.following}
	reading, enough := w.link.Read(0), linkTime
	if w.following {
		enough = claimTime
		if w.expected.distant {
			enough = max(enough, choice.MaxSilence)
		}
		p.rate = w.expected.greeting.claimedRate(enough, originDelay)
		p.steady = p.rate > 0
	}
	if w.caughtUp {
		reading, p.reached = w.upstream.Read(originDelay), max(w.position, w.received)
	}
	if reading.Observed >= enough && (reading.Steady || reading.Rate > p.rate) {
		p.rate, p.steady = reading.Rate, reading.Steady
	}
	// A link so slow that it has brought only a record or two gives the meter nothing to go by.
	sinceAsked, got := time.Since(w.began), w.link.Total()
	if p.rate == 0 && !w.following && sinceAsked > linkTime*3/2 && 0 < got && got <= fewBytes {
		p.rate = float64(got) / sinceAsked.Seconds()
	}
	return p
}

// claimedRate returns what a claimant said of its own progress, if it had had enough time to show any, or else zero.
func (g *greeting) claimedRate(enough, originDelay time.Duration) float64 {
	if g == nil || !isClosed(g.answered) || g.offer.Claimed == nil {
		return 0
	}
	flowing := time.Duration(min(g.offer.Claimed.Millis, time.Hour.Milliseconds()))*time.Millisecond - originDelay
	if flowing < enough {
		return 0
	}
	return max(1, float64(g.offer.Claimed.Bytes)/flowing.Seconds())
}
