package fetch

import (
	"cmp"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/choice"
	"github.com/potluck-cache/potluck/internal/cache/holders"
)

// readerBehind is how many bytes a reader of a file must leave unread to count as not waiting.
const readerBehind = 2 * cachestore.ChunkSize

// situation gathers what the choice of a fill's sources depends on. gap is its first missing bytes.
func (f *fill) situation(gap Span) choice.Situation {
	need, after := f.needNow()
	f.mu.Lock()
	left := f.pieces.lacking(f.span) + after
	f.mu.Unlock()
	s := choice.Situation{Need: need, Origin: f.originNow(gap, left, need)}
	if f.campusMayHave(gap.Start) {
		s.Origin.Has = s.Origin.Has && !f.overtakeFailed
		s.Patience = f.download.campus.Patience
		s.Campus.Crowd = f.download.crowd.Load()
		s.Campus = f.campusNow(gap, left, s)
		f.patience.Store(int64(s.Tolerance()))
	}
	return s
}

// needNow also returns how many of the needed bytes come after this fill's.
func (f *fill) needNow() (_ choice.Need, after int64) {
	need := f.need.Load()
	switch {
	case need == nil:
		return choice.Need{Behind: f.download.fetcher.fills.hasMoreUrgent(f)}, 0
	case need.Duration == 0:
		// What the player has had of a file lasts it at least as long as it would at the ample rate.
		had := time.Duration(max(0, f.span.Start-need.Span.Start)/(choice.AmpleRate/1000)) * time.Millisecond
		if f.download.crowd.Load() {
			had *= 2 // a crowd's rate comes and goes, and each member that turns to the origin costs a copy
		}
		waiting := f.unread() < readerBehind || f.originWorker != nil
		return choice.Need{Waiting: waiting, Size: f.span.Len(), Buffered: had, Waited: need.waited()}, 0
	}
	span := cmp.Or(need.Span, f.download.item.whole()).Within(f.download.item.whole())
	return need.of(span.Len()), max(0, span.End-f.span.End)
}

func (n Need) of(size int64) choice.Need {
	return choice.Need{Waiting: true, Size: size, Duration: n.Duration, Buffered: n.Buffered, Waited: n.waited()}
}

func (n Need) waited() time.Duration {
	if n.Asked.IsZero() {
		return 0
	}
	return max(0, time.Since(n.Asked))
}

func (f *fill) originNow(gap Span, left int64, need choice.Need) choice.Origin {
	d := f.download
	o := choice.Origin{Has: f.mayUseOrigin() && f.originErr == nil, Link: d.fetcher.origins.Get(d.item.Host), Left: left}
	if d.item.Origin == nil && d.stream == nil {
		o.Exclusive, o.Left = true, max(left, need.Size)
		return o
	}
	w := f.originWorker
	if w == nil {
		o.Open, o.Committed = d.stream.reaches(gap.Start), d.isCommittedAt(gap.Start)
		o.Sending = o.Open && d.overtaken.Load()
		if d.item.IgnoresRanges && !o.Open {
			o.Left += gap.Start
		}
		return o
	}
	o.Sending, o.Open, o.Committed = true, w.open.Load(), w.committed
	o.Left += max(0, gap.Start-w.position.Load())
	if reading := w.meter.Read(o.Delay); reading.Steady || o.Rate > 0 && reading.Rate > o.Rate && reading.Observed > o.Delay {
		o.Rate, o.Age = reading.Rate, 0
	}
	return o
}

func (f *fill) campusNow(gap Span, left int64, s choice.Situation) choice.Campus {
	d := f.download
	c := choice.Campus{Has: true, Left: left, Crowd: s.Campus.Crowd}
	head := f.workerAt(gap.Start)
	if head == nil {
		d.offered(gap.Start)
		idle, rate := d.offers.Idle(gap.Start)
		c.Rate, c.Steady, c.Holders, c.Spares = rate, true, 1, max(0, idle-1)
		return c
	}
	_, c.Silent, _ = head.Standing()
	c.Crowd = c.Crowd && !head.AwaitsFirstWord()
	c.Holders, c.Spares, c.Steady = len(f.peerWorkers), f.spareHolders(gap.Start), true
	// A claimant's request has to reach the origin, and its connection to speed up.
	claimTime := max(2*s.Origin.Delay, s.Patience/2, min((s.Need.Buffered-s.Need.Waited)/4, choice.MaxSilence))
	measured := 0
	for _, w := range f.peerWorkers {
		p := w.Pace(s.Patience/2, claimTime, s.Origin.Delay)
		c.Left -= min(p.Reached, w.Rest().End) - f.missing(Span{Start: w.started, End: w.Rest().End}).Start
		c.Following = c.Following || p.Following
		c.Steady = c.Steady && p.Steady
		if p.Rate > 0 {
			c.Rate += p.Rate
			measured++
		}
	}
	c.Rate *= float64(c.Holders) / float64(max(measured, 1)) // one that has just joined counts as like the others
	return c
}

// situation is that of a viewer who would first probe the origin, and then fetch from some holders.
func (l *CacheLock) situation(named []holders.Sighting) choice.Situation {
	f, r := l.fetcher, l.request
	size := cmp.Or(r.Need.Span.Len(), r.Want.Len())
	if r.Segment != nil {
		size = f.sightings.Size(r.rendition())
	}
	s := choice.Situation{Need: r.Need.of(size), Patience: f.campus.Patience}
	s.Origin = choice.Origin{Has: true, Link: f.origins.Get(r.Host), Left: size}
	s.Need.Waited += s.Origin.Delay
	s.Campus = choice.Campus{Has: true, Left: size, Steady: true, Holders: 1, Spares: max(0, len(named)-1)}
	for _, seen := range named {
		rate := f.expectedRate(seen.ID, seen.Offer)
		if rate == 0 {
			s.Campus.Rate = 0
			break
		}
		s.Campus.Rate = max(s.Campus.Rate, rate)
	}
	return s
}
