// Package protocol is what the roles of a flash crowd say to each other: the messages between
// members, what an origin signs, and the URLs and headers that viewers see. It does no network I/O.
//
// The crowd is a CDN that exists only under load. Package origin recruits volunteers (package
// surrogate) into a distribution tree when package controller says so, and steers viewers to them.
// Package mediator steers from the viewer's own proxy. The design follows "Adaptive Content
// Distribution Network for Live and On-Demand Streaming" (Miyauchi and others).
// docs/flash-crowds.md is the manual.
package protocol

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"math"
	"time"

	"github.com/potluck-cache/potluck/internal/member"
)

// The routes between members, all POSTs of JSON over the campus's mutual TLS.
const (
	// From an origin to a surrogate. The response to RouteEnlist is a stream of reports
	// for as long as the surrogate serves, so each side sees at once when the other stops.
	RouteEnlist  = "/v1/crowd/enlist"
	RouteConfig  = "/v1/crowd/orders"
	RouteDismiss = "/v1/crowd/dismiss"
	// From a parent in the tree to a child.
	RoutePush = "/v1/crowd/push"
	// From a child to its parent, or to the origin.
	RouteMeta  = "/v1/crowd/parcel"
	RouteBytes = "/v1/crowd/bytes"
)

// Limits on messages.
const (
	MaxMessageBytes = 4 << 20
	MaxWatched      = 128 // paths in one report
	MaxSurrogates   = 64
	maxReportBytes  = 256 << 10
)

// Lease is how long a surrogate keeps serving with no message from its origin, which may be restarting.
const Lease = time.Minute

// Config is all that a surrogate needs to know from its origin. Each one replaces the last.
type Config struct {
	// Now is the origin's clock, by which metadata expires and restrictions begin.
	Now         time.Time        `json:"now"`
	Interval    time.Duration    `json:"interval"`
	Origin      Advert           `json:"origin"`
	Parent      member.Contact   `json:"parent"`
	Children    []member.Contact `json:"children,omitempty"`
	Restriction Restriction      `json:"restriction,omitempty"`
	// Servers is the signed ServerList, ready for a header.
	Servers string `json:"servers,omitempty"`
}

// Push sends files down the tree. The receiver stores them in order, fetching the bytes that it lacks, and then forwards it.
type Push struct {
	Files []Envelope `json:"parcels"`
	// Route lists the surrogates that it is to go through. With none it goes to all.
	Route []string `json:"route,omitempty"`
}

// Envelope carries a file's signed metadata. A manifest is small and soon replaced, so its text and its stand-in's come too.
type Envelope struct {
	// Meta is a SignedMeta, as SignMeta encodes it.
	Meta    string `json:"seal"`
	Text    []byte `json:"text,omitempty"`
	StandIn []byte `json:"stand_in,omitempty"`
}

// FileRequest names a file.
type FileRequest struct {
	Path string `json:"path"`
	// ETag makes RouteMeta renew metadata that has a different one.
	ETag string `json:"tag,omitempty"`
	// Digest is the version that RouteBytes is to send.
	Digest string `json:"digest,omitempty"`
}

// Empty is the message of a route that needs none.
type Empty struct{}

// Report is one server's load, in bytes a second.
type Report struct {
	// Load is the size of what viewers asked for, and Demand the same at high quality.
	Load   float64 `json:"load"`
	Demand float64 `json:"demand"`
	// Sent is all that was sent. Overhead is the part that went to children and in redirects.
	Sent     float64 `json:"sent"`
	Overhead float64 `json:"overhead"`
	// Strained says that the network is delaying most segments.
	Strained bool `json:"strained,omitempty"`
	// Watched lists the paths that were requested since the last report, but not who requested them.
	Watched []string `json:"watched,omitempty"`
}

func (r Report) inRange() bool {
	lowest := min(r.Load, r.Demand, r.Sent, r.Overhead)
	highest := max(r.Load, r.Demand, r.Sent, r.Overhead)
	return lowest >= 0 && highest <= math.MaxInt64 && len(r.Watched) <= MaxWatched
}

// ReadReports reads one report a line, until the stream ends or handle fails.
func ReadReports(stream io.Reader, handle func(Report) error) error {
	lines := bufio.NewScanner(stream)
	lines.Buffer(nil, maxReportBytes)
	for lines.Scan() {
		var r Report
		if err := json.Unmarshal(lines.Bytes(), &r); err != nil {
			return err
		}
		if !r.inRange() {
			return errors.New("its report is out of range")
		}
		if err := handle(r); err != nil {
			return err
		}
	}
	return lines.Err()
}
