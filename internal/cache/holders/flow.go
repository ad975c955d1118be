package holders

import (
	"sync"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/choice"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// fewBytes is two TLS records and a bit.
const fewBytes = 40 << 10

// Flow is what is left of a span that members are sending, and how it is getting on. It is safe for concurrent use.
type Flow struct {
	mu    sync.Mutex
	share byterange.Span // its Start moves as chunks are stored, and its End when another takes some
	heard time.Time

	// These describe the running transfer. from is "" between two.
	from     string
	expected Expectation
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

// Expectation is what is known of a transfer before it begins.
type Expectation struct {
	Rate     float64
	Greeting *Greeting
	// Distant says that other followers are nearer the claimant, and will find out for all whether the origin is faster.
	Distant bool
}

// NewFlow returns the Flow of a share, for which someone has been waiting since the given time.
func NewFlow(share byterange.Span, since time.Time) *Flow { return &Flow{share: share, heard: since} }

// Rest returns what has yet to be stored.
func (f *Flow) Rest() byterange.Span {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.share
}

// SkipTo passes over what other sources have brought, and returns gap.
func (f *Flow) SkipTo(gap byterange.Span) byterange.Span {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.share.Start = gap.Start
	return gap
}

// Split gives up the later half of the chunks that have not begun to come.
func (f *Flow) Split() (tail byterange.Span, ok bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.following || f.share.Len() <= choice.MinDivisible {
		return byterange.Span{}, false
	}
	middle := (max(f.share.Start, f.received) + f.share.End + cachestore.ChunkSize) / 2
	tail = byterange.Span{Start: middle - middle%cachestore.ChunkSize, End: f.share.End}
	f.share.End = tail.Start
	return tail, true
}

// Begin starts a transfer, and returns the meter of its link.
func (f *Flow) Begin(t peer.Transfer, expected Expectation) *choice.Meter {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.from, f.expected, f.began, f.heard = t.From.ID, expected, time.Now(), time.Now()
	f.asked, f.received, f.position = t.Span.End, t.Span.Start, t.Span.Start
	f.following, f.caughtUp = t.Claim != nil, false
	f.link, f.upstream = &choice.Meter{}, &choice.Meter{}
	if g := expected.Greeting; g.Pending() {
		f.heard = g.sent
	}
	return f.link
}

// Finish ends the running transfer.
func (f *Flow) Finish() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.from, f.following, f.heard = "", false, time.Now()
}

// NoteRead counts bytes of a chunk that is arriving.
func (f *Flow) NoteRead(n int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.link.Add(int64(n))
	f.received += int64(n)
	f.heard, f.caughtUp = time.Now(), false
}

// NoteProgress records how far a member that is being followed has come.
func (f *Flow) NoteProgress(position int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.upstream.Add(max(0, position-f.position))
	f.position = max(f.position, position)
	f.heard, f.caughtUp = time.Now(), true
}

// NoteChunk records that a chunk has arrived, and is being stored.
func (f *Flow) NoteChunk(end int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.received, f.storing = end, true
}

// NoteStored follows each NoteChunk.
func (f *Flow) NoteStored(end int64, kept bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if kept {
		f.share.Start = end
	}
	f.storing, f.heard = false, time.Now()
}

// Standing returns who is sending, how long nothing has come, and whether only the end of the response is left.
func (f *Flow) Standing() (from string, silent time.Duration, finishing bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.storing { // this machine's disk is no fault of the member's
		silent = time.Since(f.heard)
	}
	return f.from, silent, f.from != "" && (f.share.Start >= f.asked || f.storing && f.received >= f.asked)
}

// AwaitsFirstWord reports whether a viewer who has just come is following a claimant that has not yet shown a sign of life.
func (f *Flow) AwaitsFirstWord() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	g := f.expected.Greeting
	return f.following && g.Pending() && !f.expected.Distant && !f.heard.After(g.sent)
}

// Pace is how far a flow has come and how fast. A rate of zero is not known yet.
type Pace struct {
	Reached           int64
	Rate              float64
	Steady, Following bool
}

// Pace believes a meter once it has run for a while: linkTime for a link, and claimTime for a claimant's own progress.
func (f *Flow) Pace(linkTime, claimTime, originDelay time.Duration) Pace {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.from == "" {
		return Pace{Reached: f.share.Start}
	}
	p := Pace{Reached: f.received, Rate: f.expected.Rate, Steady: f.expected.Rate > 0, Following: f.following}
	reading, enough := f.link.Read(0), linkTime
	if f.following {
		enough = claimTime
		if f.expected.Distant {
			enough = max(enough, choice.MaxSilence)
		}
		p.Rate = f.expected.Greeting.claimedRate(enough, originDelay)
		p.Steady = p.Rate > 0
	}
	if f.caughtUp {
		reading, p.Reached = f.upstream.Read(originDelay), max(f.position, f.received)
	}
	if reading.Observed >= enough && (reading.Steady || reading.Rate > p.Rate) {
		p.Rate, p.Steady = reading.Rate, reading.Steady
	}
	// A link so slow that it has brought only a record or two gives the meter nothing to go by.
	sinceAsked, got := time.Since(f.began), f.link.Total()
	if p.Rate == 0 && !f.following && sinceAsked > linkTime*3/2 && 0 < got && got <= fewBytes {
		p.Rate = float64(got) / sinceAsked.Seconds()
	}
	return p
}
