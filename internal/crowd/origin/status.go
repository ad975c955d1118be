package origin

import (
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/controller"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

// The modes of a Crowd.
const (
	Direct = "direct"
	CDN    = "cdn"
)

// Crowd is the response to GET /api/v1/crowd. It says nothing of who watches, or what.
type Crowd struct {
	Mode       string `json:"mode"`
	Restricted bool   `json:"restricted"`
	Origin     Server `json:"origin"`
	// Surrogates are the recruited ones, level by level down the tree. Volunteers counts those that could still be recruited.
	Surrogates []Server `json:"surrogates"`
	Volunteers int      `json:"volunteers"`
	FanOut     int      `json:"fan_out"`
	// Interval and Hold are in seconds.
	Interval float64             `json:"report_interval"`
	Hold     float64             `json:"hold"`
	Events   []controller.Event  `json:"events"`
	History  []controller.Sample `json:"history"`
}

// Server is one node of the tree. Rates are in bytes a second.
type Server struct {
	ID  string `json:"id"`
	URL string `json:"url"`
	// Parent is the id of the server above it.
	Parent string    `json:"parent,omitempty"`
	Since  time.Time `json:"since,omitzero"`
	// Capacity is less than Offered once the link has been seen to fill sooner.
	Offered  int64 `json:"offered"`
	Capacity int64 `json:"capacity"`
	Load     int64 `json:"load"`
	Sent     int64 `json:"sent"`
	Strained bool  `json:"strained"`
}

// Status is an origin's part of a node's status. Crowd has the rest.
type Status struct {
	Mode       string `json:"mode"`
	Volunteers int    `json:"volunteers"`
	controller.Sample
}

// Crowd describes the network now, and its last 600 reports.
func (o *Origin) Crowd() Crowd {
	t := o.topology.Load()
	crowd := Crowd{
		Mode:       Direct,
		Restricted: t.restriction.Covers(time.Now()),
		Origin:     describeServer(originPathway, protocol.LocalURL(o.URL), o.ownLoad.stats()),
		Surrogates: []Server{},
		FanOut:     o.FanOut,
		Interval:   o.Interval.Seconds(),
		Hold:       o.Hold.Seconds(),
	}
	if o.Campus != nil {
		crowd.Origin.ID = o.id()
	}
	for position, s := range t.surrogates() {
		server := describeServer(s.ID, s.URL, s.load.stats())
		server.Since = s.since
		server.Parent = crowd.Origin.ID
		if parent := t.parent(position); parent != nil {
			server.Parent = parent.ID
		}
		crowd.Mode = CDN
		crowd.Surrogates = append(crowd.Surrogates, server)
	}
	crowd.Events, crowd.History, crowd.Volunteers = o.journal.history()
	return crowd
}

func describeServer(id, url string, stats loadStats) Server {
	return Server{
		ID:       id,
		URL:      url,
		Offered:  int64(stats.offered),
		Capacity: int64(stats.capacity),
		Load:     int64(stats.Load),
		Sent:     int64(stats.Sent),
		Strained: stats.Strained,
	}
}

// Latest returns the last sample, or a zero one before the first report.
func (c Crowd) Latest() controller.Sample {
	if len(c.History) == 0 {
		return controller.Sample{}
	}
	return c.History[len(c.History)-1]
}

// Status returns the last sample, with the surrogates and the restriction as they are now.
func (o *Origin) Status() Status {
	crowd := o.Crowd()
	status := Status{Mode: crowd.Mode, Volunteers: crowd.Volunteers, Sample: crowd.Latest()}
	status.Surrogates = len(crowd.Surrogates)
	status.Restricted = crowd.Restricted
	return status
}
