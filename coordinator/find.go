package coordinator

import (
	"context"
	"slices"
	"time"
)

// maxScannedForPart bounds the work of a look-up for a part that few of a video's holders have.
const maxScannedForPart = 2048

// Query asks who holds a part of a video.
type Query struct {
	VideoID string
	// Part may be left empty, to ask for holders of any part.
	Part  Part
	Avoid []string
	// Claim, if set, is made in the same round trip when there is no holder to name.
	Claim *Claim
}

// Located answers a Query.
type Located struct {
	// Found names holders whose summary has the part, then those whose summary is unknown. Copies counts both kinds.
	Found
	// Through gives, by member id, the last position of the run that has the part. It lacks holders whose summary is unknown.
	Through map[string]int64 `json:"through,omitempty"`
	// VideoHeld says that another member holds some part of the video.
	VideoHeld bool `json:"video_held,omitempty"`
	// Claimed says that the query's claim was made, which coordinators of earlier releases never do.
	// Leader is then the member to follow, or nil if the claim was granted.
	Claimed bool    `json:"claimed,omitempty"`
	Leader  *Leader `json:"follow,omitempty"`
}

// Find names a few holders of a part of a video, and none that is known to lack it.
func (m *Member) Find(ctx context.Context, q Query) (Located, error) {
	video, _ := keyOfVideo(q.VideoID)
	request := lookupRequest{Video: video, Avoid: q.Avoid, Claim: q.Claim, TimeoutMs: timeLeft(ctx).Milliseconds()}
	if q.Part != (Part{}) {
		request.Part = new(q.Part.hashed(video))
	}
	located, err := askParent[Located](ctx, m, routeLookup, request)
	located.VideoHeld = located.VideoHeld || len(located.Holders) > 0 // an earlier release does not say
	return located, err
}

// matches is the holders that an answer is chosen from.
type matches struct {
	having, unknown []*holder
	through         map[string]int64
	videoHeld       bool
	partial         bool // some of the video's holders were not looked at
}

func (m *matches) addHaving(h *holder, last int64) {
	if m.through == nil {
		m.through = map[string]int64{}
	}
	m.having = append(m.having, h)
	m.through[h.ID] = last
}

// match sorts a video's holders that pass usable by what their summaries say of the request's part.
func (d *directory) match(r lookupRequest, usable func(*holder) bool) (m matches) {
	if r.Part == nil {
		m.unknown = d.candidates(r.Video, func(h *holder) bool { return usable(h) && r.wants(h) })
		m.videoHeld = len(m.unknown) > 0
		return m
	}
	list := d.videos[r.Video]
	if len(list) == 0 {
		return m
	}
	start := d.random(len(list))
	m.partial = len(list) > maxScannedForPart
	for i := 0; i < min(len(list), maxScannedForPart) && len(m.having) < maxCandidates; i++ {
		h := list[(start+i)%len(list)]
		m.videoHeld = m.videoHeld || h.ID != r.Requester.ID && usable(h)
		summary := h.summary(r.Video)
		last, has := through(summary, *r.Part)
		switch {
		case has && usable(h) && r.wants(h):
			m.addHaving(h, last)
		case summary == nil && len(m.unknown) < maxCandidates && usable(h) && r.wants(h):
			m.unknown = append(m.unknown, h)
		}
	}
	return m
}

func (m matches) answer(to Holder) Located {
	copies := len(m.having) + len(m.unknown)
	located := Located{Found: Found{More: m.partial || copies > maxNamed, Copies: copies}, VideoHeld: m.videoHeld}
	located.Holders = nearest(m.having, to)
	for _, named := range located.Holders {
		if located.Through == nil {
			located.Through = map[string]int64{}
		}
		located.Through[named.ID] = m.through[named.ID]
	}
	located.fill(nearest(m.unknown, to))
	return located
}

// fill gives the places that are left to more holders.
func (l *Located) fill(more []Holder) {
	for _, h := range more {
		if len(l.Holders) < maxNamed && !slices.ContainsFunc(l.Holders, func(named Holder) bool { return named.ID == h.ID }) {
			l.Holders = append(l.Holders, h)
		}
	}
}

// claimIfUnheld makes a look-up's claim, if it has one and its answer names nobody.
func (c *claims) claimIfUnheld(located *Located, r lookupRequest, members *directory, now time.Time) {
	if r.Claim != nil && len(located.Holders) == 0 {
		located.Claimed = true
		located.Leader = c.grant(claimRequest{requester: r.requester, Claim: *r.Claim}, members, now).Follow
	}
}
