package coordinator

import "slices"

// summaryTable is a directory's copy of one member's summaries. They share one buffer, each after a byte
// for its length, because a string apiece would double their cost to a master with a million of them.
type summaryTable struct {
	buffer []byte
	unused int // bytes of summaries that have been replaced
	digest Key
	// reported is the digest in the member's latest report. If the two differed, the table is stale, and every summary counts as unknown.
	reported Key
	stale    bool
}

// at returns the summary that starts at an offset. None starts at 0, which stands for unknown.
func (t *summaryTable) at(offset uint32) []byte {
	if offset == 0 {
		return nil
	}
	return t.buffer[offset:][:t.buffer[offset-1]]
}

func (t *summaryTable) add(packed []byte) (offset uint32) {
	if len(packed) == 0 {
		return 0
	}
	t.buffer = append(t.buffer, byte(len(packed)))
	t.buffer = append(t.buffer, packed...)
	return uint32(len(t.buffer) - len(packed))
}

// summary returns a video's packed summary, or nil if it is unknown. It lasts until the next change.
func (h *holder) summary(video Key) []byte {
	if len(h.summaries.buffer) == 0 || h.summaries.stale {
		return nil
	}
	return h.summaries.at(h.videos[video].summary)
}

// setSummary ignores a video that is not held.
func (h *holder) setSummary(video Key, summary Summary) {
	entry, held := h.videos[video]
	t, packed := &h.summaries, []byte(summary.packed)
	if !held {
		return
	}
	old := t.at(entry.summary)
	t.digest.toggleSummary(video, old)
	t.digest.toggleSummary(video, packed)
	if len(old) == len(packed) {
		copy(old, packed)
		return
	}
	if len(old) > 0 {
		t.unused += 1 + len(old)
	}
	entry.summary = t.add(packed)
	h.videos[video] = entry
	// Counting the videos keeps the cost of a change constant for a member with many, of which few have summaries.
	if t.unused > len(t.buffer)/4+len(h.videos) {
		h.compactSummaries()
	}
}

func (h *holder) compactSummaries() {
	old := h.summaries
	h.summaries.buffer, h.summaries.unused = make([]byte, 0, len(old.buffer)-old.unused), 0
	for video, entry := range h.videos {
		entry.summary = h.summaries.add(old.at(entry.summary))
		h.videos[video] = entry
	}
}

func (h *holder) clearSummaries() {
	if len(h.summaries.buffer) == 0 {
		return
	}
	h.summaries = summaryTable{}
	for video, entry := range h.videos {
		h.videos[video] = videoEntry{place: entry.place}
	}
}

// applySummaries takes in the summaries of a report whose videos have been applied. If they do not add up, it
// drops them all. That also serves a report from or through an earlier release, whose digest is that of none.
func (h *holder) applySummaries(r summaryReport) {
	if len(h.summaries.buffer) == 0 {
		size := 0
		for video, summary := range r.Summaries {
			if summary.Known() && h.holds(video) {
				size += 1 + len(summary.packed)
			}
		}
		h.summaries.buffer = slices.Grow(h.summaries.buffer, size)
	}
	for video, summary := range r.Summaries {
		h.setSummary(video, summary)
	}
	if h.summaries.digest != r.SummaryDigest && !r.MoreSummaries {
		h.clearSummaries()
	}
	h.summaries.reported, h.summaries.stale = r.SummaryDigest, h.summaries.digest != r.SummaryDigest
}

// needsSummaries reports whether, after a report, its sender must send every summary again.
func (h *holder) needsSummaries(r summaryReport) bool { return h.summaries.stale && !r.MoreSummaries }

// unsentSummaries holds the videos whose summaries the next coordinator has yet to hear.
type unsentSummaries map[Key]struct{}

// into moves up to maxSummariesAtOnce into a report, passing over videos that are no longer held.
func (u unsentSummaries) into(r *summaryReport, summaryOf func(Key) (summary Summary, held bool)) {
	for video := range u {
		if len(r.Summaries) == maxSummariesAtOnce {
			r.MoreSummaries = true
			return
		}
		delete(u, video)
		if summary, held := summaryOf(video); held {
			if r.Summaries == nil {
				r.Summaries = map[Key]Summary{}
			}
			r.Summaries[video] = summary
		}
	}
}
