package flashcrowd

import "time"

// The modes of a Crowd.
const (
	Direct = "direct"
	CDN    = "cdn"
)

// Crowd is the answer to GET /api/v1/crowd. It says nothing of who watches, or what.
type Crowd struct {
	Mode       string `json:"mode"`
	Restricted bool   `json:"restricted"`
	Origin     Server `json:"origin"`
	// Surrogates are the recruited ones, level by level down the tree. Volunteers counts those still to be had.
	Surrogates []Server `json:"surrogates"`
	Volunteers int      `json:"volunteers"`
	FanOut     int      `json:"fan_out"`
	// Interval and Hold are in seconds.
	Interval float64  `json:"report_interval"`
	Hold     float64  `json:"hold"`
	Events   []Event  `json:"events"`
	History  []Sample `json:"history"`
}

// Server is one node of the tree. Rates are in bytes a second.
type Server struct {
	ID  string `json:"id"`
	URL string `json:"url"`
	// Parent is the id of the server that feeds it.
	Parent string    `json:"parent,omitempty"`
	Since  time.Time `json:"since,omitzero"`
	// Capacity is less than Offered once the link has been seen to fill sooner.
	Offered  int64 `json:"offered"`
	Capacity int64 `json:"capacity"`
	Load     int64 `json:"load"`
	Sent     int64 `json:"sent"`
	Strained bool  `json:"strained"`
}

func (s *server) describe(id, url string) Server {
	has := s.standing()
	return Server{ID: id, URL: url, Offered: int64(has.offered), Capacity: int64(has.capacity), Load: int64(has.Load), Sent: int64(has.Sent), Strained: has.Strained}
}

// Crowd describes the network now, and its last 600 reports.
func (o *Origin) Crowd() Crowd {
	s := o.shape.Load()
	crowd := Crowd{
		Mode: Direct, Restricted: s.restriction.covers(time.Now()), Origin: o.self.describe(originPathway, fromHere(o.URL)), Surrogates: []Server{},
		FanOut: o.FanOut, Interval: o.Interval.Seconds(), Hold: o.Hold.Seconds(),
	}
	if o.Campus != nil {
		crowd.Origin.ID = o.Campus.Identity.ID()
	}
	for place, r := range s.members {
		described := r.describe(r.ID, r.URL)
		described.Since, described.Parent = r.since, crowd.Origin.ID
		if s.parent(place) != atOrigin {
			described.Parent = s.members[s.parent(place)].ID
		}
		crowd.Mode = CDN
		crowd.Surrogates = append(crowd.Surrogates, described)
	}
	o.journal.mu.Lock()
	defer o.journal.mu.Unlock()
	crowd.Volunteers = o.journal.spares
	crowd.Events = append([]Event{}, o.journal.events...)
	crowd.History = append([]Sample{}, o.journal.samples...)
	return crowd
}

// Latest returns the last sample, or a zero one before the first report.
func (c Crowd) Latest() Sample {
	if len(c.History) == 0 {
		return Sample{}
	}
	return c.History[len(c.History)-1]
}
