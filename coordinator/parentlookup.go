package coordinator

import (
	"context"
	"slices"
	"time"
)

func (p *Parent) handleLookup(ctx context.Context, from caller, r lookupRequest) (Located, error) {
	p.lookups.Add(1)
	here, askMaster, err := p.lookupHere(from, &r)
	if err != nil || !askMaster {
		return here, err
	}
	if len(here.Holders) > 0 {
		r.Claim = nil // the master may not have heard of them yet
	}
	response, err := forward[lookupResponse](ctx, p, r.TimeoutMs, routeMasterLookup, r)
	p.mu.Lock()
	defer p.mu.Unlock()
	if err != nil {
		p.claims.claimIfUnheld(&here, r, p.own, time.Now())
		return here, nil
	}
	p.remember(r, response)
	return p.combine(r, here, response.Located), nil
}

// lookupHere answers from the parent's own clients and its cache. Only a holder that is known to have what is wanted spares the master.
func (p *Parent) lookupHere(from caller, r *lookupRequest) (here Located, askMaster bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.limitsOf(from).allowLookup(*r) {
		return here, false, errTooOften
	}
	now := time.Now()
	r.requester = p.requesterOf(from)
	r.Avoid = r.Avoid[:min(len(r.Avoid), maxAvoided)]
	if r.Claim != nil {
		r.Claim.Avoid = r.Claim.Avoid[:min(len(r.Claim.Avoid), maxAvoided)]
	}
	found := p.own.match(*r, func(h *holder) bool { return h.nameable(now) })
	if !p.hasLease(now) {
		here = found.answer(r.Requester)
		p.claims.claimIfUnheld(&here, *r, p.own, now)
		return here, false, nil
	}
	p.addCached(&found, *r)
	here = found.answer(r.Requester)
	settled := len(found.having) > 0 || r.Part == nil && len(found.unknown) > 0
	here.More = here.More || settled
	return here, !settled, nil
}

// addCached adds what the master has said. A cached summary has only the runs that it named, so it rules nothing out. p.mu is held.
func (p *Parent) addCached(found *matches, r lookupRequest) {
	// A holder that failed the requester may be stale. If it is not, the master will name it again.
	for _, id := range r.Avoid {
		if h := p.cached.members[id]; h != nil {
			p.cached.remove(h, r.Video)
		}
	}
	cached := p.cached.match(r, func(*holder) bool { return true })
	found.videoHeld = found.videoHeld || cached.videoHeld
	for _, h := range cached.having {
		found.addHaving(h, cached.through[h.ID])
	}
	if r.Part == nil {
		found.unknown = append(found.unknown, cached.unknown...)
	}
}

// combine corrects the master's answer by what the parent knows at first hand. An earlier release names holders of any part. p.mu is held.
func (p *Parent) combine(r lookupRequest, here, master Located) Located {
	master.VideoHeld = master.VideoHeld || here.VideoHeld || len(master.Holders) > 0
	master.Holders = slices.DeleteFunc(master.Holders, func(named Holder) bool {
		h := p.own.members[named.ID]
		if _, has := master.Through[named.ID]; has || r.Part == nil || h == nil || !h.present {
			return false
		}
		summary := h.summary(r.Video)
		_, has := through(summary, *r.Part)
		return summary != nil && !has
	})
	master.fill(here.Holders)
	master.More = master.More || here.More
	master.Copies = max(master.Copies, len(master.Holders))
	return master
}

// remember needs p.mu.
func (p *Parent) remember(r lookupRequest, response lookupResponse) {
	// Events that overtook the answer might have been about these very holders.
	if response.Epoch != p.position.Epoch || response.Cursor < p.position.Cursor {
		return
	}
	if p.cached.holdings >= maxCached {
		p.cached = newDirectory()
	}
	for _, named := range response.Holders {
		if own := p.own.members[named.ID]; own != nil && own.present {
			continue
		}
		h := p.cached.member(named.ID)
		h.setAddress(named.Address)
		h.setPaths(named.paths())
		p.cached.add(h, r.Video)
		if last, has := response.Through[named.ID]; has && r.Part != nil {
			h.rememberRun(r.Video, run{r.Part.Rendition, r.Part.Position, last})
		}
	}
}

// rememberRun adds to a cached summary. A full one starts afresh, since joining runs would name the holder for parts that it lacks.
func (h *holder) rememberRun(video Key, r run) {
	if !r.valid() {
		return
	}
	known := slices.Collect(unpack(h.summaries.at(h.videos[video].summary)))
	packed := pack(coalesce(append(known, r)))
	if len(packed) > maxSummaryBytes {
		packed = pack([]run{r})
	}
	h.setSummary(video, Summary{string(packed)})
}
