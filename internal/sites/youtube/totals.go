package youtube

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

// The names of the counts, which members report to the master. Those that end in a slash are followed by a reason or a player's version.
const (
	campusCount   = "youtube/campus"
	originCount   = "youtube/origin/"
	acceptedCount = "youtube/accepted/"
	rejectedCount = "youtube/rejected/"
)

// Counts returns the running counts, for TotalsIn. They name no video and no viewer.
func (h *Handler) Counts() map[string]int64 { return h.counts.Counts() }

func (h *Handler) countCached(n int) { h.counts.Add(campusCount, int64(n)) }

func (h *Handler) countForwarded(why Reason, n int) { h.counts.Add(originCount+string(why), int64(n)) }

// Totals is where YouTube's media came from, on one machine or a whole campus.
type Totals struct {
	// Campus is the bytes from disks and peers, and Origin those from YouTube.
	Campus int64 `json:"campus_bytes"`
	Origin int64 `json:"origin_bytes"`
	// Reasons divides Origin, the largest part first.
	Reasons []ReasonTotal `json:"reasons"`
	// Players has those with the most rejections first, and then the newest.
	Players []PlayerTotal `json:"players"`
}

// ReasonTotal is the bytes that came from YouTube for one reason.
type ReasonTotal struct {
	Reason  Reason `json:"reason"`
	Meaning string `json:"meaning"`
	Bytes   int64  `json:"bytes"`
}

// PlayerTotal counts the playbacks in which one version of the player accepted an answer from the cache,
// and those in which it rejected one. A playback may do both.
type PlayerTotal struct {
	Version  string `json:"version"`
	Accepted int64  `json:"accepted"`
	Rejected int64  `json:"rejected"`
}

// All is the bytes from every source.
func (t Totals) All() int64 { return t.Campus + t.Origin }

// TotalsIn reads the Counts of one Handler, or the sum of many.
func TotalsIn(counts map[string]int64) Totals {
	t := Totals{Campus: counts[campusCount], Reasons: []ReasonTotal{}, Players: []PlayerTotal{}}
	versions := map[string]bool{}
	for name, n := range counts {
		if why, ok := strings.CutPrefix(name, originCount); ok {
			t.Origin += n
			t.Reasons = append(t.Reasons, ReasonTotal{Reason(why), Reason(why).meaning(), n})
		}
		for _, prefix := range []string{acceptedCount, rejectedCount} {
			if version, ok := strings.CutPrefix(name, prefix); ok {
				versions[version] = true
			}
		}
	}
	for version := range versions {
		t.Players = append(t.Players, PlayerTotal{version, counts[acceptedCount+version], counts[rejectedCount+version]})
	}
	slices.SortFunc(t.Reasons, func(a, b ReasonTotal) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Reason, b.Reason))
	})
	slices.SortFunc(t.Players, func(a, b PlayerTotal) int {
		return cmp.Or(cmp.Compare(b.Rejected, a.Rejected), cmp.Compare(b.Version, a.Version))
	})
	return t
}

// passWriter counts media that is relayed and not looked into.
type passWriter struct {
	http.ResponseWriter
	handler *Handler
	why     Reason
}

func (w passWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w passWriter) Write(p []byte) (int, error) {
	n, err := w.ResponseWriter.Write(p)
	w.handler.countForwarded(w.why, n)
	return n, err
}

// countingReader counts the media of a plain GET, whose source may change as it goes.
type countingReader struct {
	*fetch.Reader
	handler *Handler
}

func (r countingReader) Read(ctx context.Context, want fetch.Span) ([]byte, fetch.Source, error) {
	data, source, err := r.Reader.Read(ctx, want)
	if source == fetch.Disk || source == fetch.Peer {
		r.handler.countCached(len(data))
	} else {
		r.handler.countForwarded(Reason(sabr.NotHeld), len(data))
	}
	return data, source, err
}
