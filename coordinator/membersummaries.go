package coordinator

import (
	"time"

	"golang.org/x/time/rate"
)

const (
	// A run that grows is reported after growthGap. One that keeps growing uses up growthBurst, and is then
	// reported every growthEvery, so that a download does not cost a heartbeat for each chunk. Claims cover the lag.
	growthGap   = 2 * batchGap
	growthEvery = time.Second
	growthBurst = 16
)

// memberSummaries is what a Member knows of its own summaries. Member.mu guards it.
type memberSummaries struct {
	own, spare map[Key]Summary
	digest     Key
	// unsent is nil until the first report, whose digest goes alone: the parent may have them already.
	unsent    unsentSummaries
	growth    *rate.Limiter
	growthDue bool // a timer will report it
}

func newMemberSummaries() memberSummaries {
	return memberSummaries{own: map[Key]Summary{}, spare: map[Key]Summary{}, growth: rate.NewLimiter(rate.Every(growthEvery), growthBurst)}
}

func (s *memberSummaries) set(video Key, kind holdingKinds, summary Summary) {
	table := s.own
	if kind == asSpare {
		table = s.spare
	}
	if summary.Known() {
		table[video] = summary
	} else {
		delete(table, video)
	}
}

// replace notes a change in what is announced for a video.
func (s *memberSummaries) replace(video Key, before, after Summary) {
	if before == after {
		return
	}
	s.digest.toggleSummary(video, []byte(before.packed))
	s.digest.toggleSummary(video, []byte(after.packed))
	if s.unsent != nil {
		s.unsent[video] = struct{}{}
	}
}

// SetSummary says which parts of a video can be fetched from this member. It follows SetHeld, and lasts
// while the video is held. Until then, the summary is unknown. It does not wait.
func (m *Member) SetSummary(videoID string, summary Summary) {
	video, kind := keyOfVideo(videoID)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.held[video]&kind == 0 {
		return
	}
	before, _ := m.announced(video)
	m.summaries.set(video, kind, summary)
	after, _ := m.announced(video)
	m.summaries.replace(video, before, after)
	switch {
	case after == before:
	case before.Known() && after.continues(before):
		m.reportGrowth()
	default:
		m.changed.Wake()
	}
}

// announced returns the summary that the campus is told. m.mu is held.
func (m *Member) announced(video Key) (summary Summary, held bool) {
	switch m.held[video] {
	case asOwn:
		return m.summaries.own[video], true
	case asSpare:
		return m.summaries.spare[video], true
	case asOwn | asSpare:
		return m.summaries.own[video].Union(m.summaries.spare[video]), true
	}
	return Summary{}, false
}

// reportGrowth needs m.mu.
func (m *Member) reportGrowth() {
	if m.summaries.growthDue {
		return
	}
	m.summaries.growthDue = true
	time.AfterFunc(max(m.summaries.growth.Reserve().Delay(), growthGap), func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.summaries.growthDue = false
		if len(m.summaries.unsent) > 0 {
			m.changed.Wake()
		}
	})
}

// nextSummaries needs m.mu.
func (m *Member) nextSummaries() summaryReport {
	r := summaryReport{SummaryDigest: m.summaries.digest}
	m.summaries.unsent.into(&r, m.announced)
	if r.MoreSummaries {
		m.changed.Wake()
	} else {
		m.summaries.unsent = unsentSummaries{}
	}
	return r
}

// resendSummaries queues every summary, for a parent that has dropped its copy.
func (m *Member) resendSummaries() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, table := range []map[Key]Summary{m.summaries.own, m.summaries.spare} {
		for video := range table {
			m.summaries.unsent[video] = struct{}{}
		}
	}
}
