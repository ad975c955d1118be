package httpcache

import (
	"context"
	"io"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/streams"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// A signed link may expire, or work only once. Its request stays one request unless
// the origin can be asked again, or a sample is all that will be needed from it.

const (
	// maxBrief is the longest range that is taken to be over before a link can expire.
	maxBrief = 16 << 20
	// maxOnOneHolder is the most that is left to one peer, with no sign that the origin would take over if it went.
	maxOnOneHolder = 64 << 20
	// A link that is refused within spentWithin of working was spent, and has not expired.
	spentWithin = 10 * time.Second
)

func (x *transaction) isSingleUse() bool {
	return x.form != "" && x.links.SingleUse(x.form)
}

// recordLinkUse learns from the status of each request that the transaction sends. Fills call it too.
func (x *transaction) recordLinkUse(code int) {
	worked := code/100 == 2 || code == http.StatusNotModified
	switch {
	case x.form == "":
	case !x.linkWorked.Load():
		x.linkWorked.Store(worked)
	case worked:
		x.links.NoteReused(x.form)
	case rfc9111.Supersedes(code) && time.Since(x.arrived) < spentWithin:
		x.links.NoteSpent(x.form)
	}
}

// isBrief reports whether the link need not last long. A browser's player asks again whenever it likes, so its links last.
func (x *transaction) isBrief() bool {
	return x.Role == streams.Segment || x.FromMediaElement() || len(x.ranges) == 1 && byterange.Guess(x.ranges).Len() <= maxBrief
}

// isReusable reports whether the link will work a second time. One that a manifest gives every viewer alike must.
func (x *transaction) isReusable() bool {
	return x.form == "" || !x.isSingleUse() && (x.stored != nil || x.Role.IsMedia() && x.Resource == x.URL || x.links.Reusable(x.form))
}

// mayAskAgain reports whether an answer may start that will need further requests.
func (x *transaction) mayAskAgain() bool { return x.form == "" || x.isBrief() && x.isReusable() }

// sampleSuffices reports whether the disk, or one peer, has all that the request wants.
func (x *transaction) sampleSuffices() bool {
	if x.stored != nil && x.holdsAll(x.stored) {
		return true
	}
	// With If-Range the whole may be due, and a sample of any but one range could be compared only by asking again.
	if x.isSingleUse() || rfc9111.HasField(x.Header, "If-Range") || len(x.ranges) > 1 || len(x.ranges) == 1 && x.ranges[0].First < 0 {
		return false
	}
	want := byterange.Guess(x.ranges)
	if latest := x.entries.Meta(x.Resource).Latest; latest != nil {
		needed := want.Within(fetch.Span{End: latest.Object.Length})
		if needed.Len() > fetch.SampleSize && x.entries.Coverage(latest, needed) == entries.AllHeld {
			return true
		}
	}
	limit := int64(maxOnOneHolder)
	if x.isReusable() {
		limit = byterange.Unknown
	}
	x.onlyHolder = x.lock.OneHolderHas(x.r.Context(), want, limit)
	return x.onlyHolder != nil
}

// tryLinkAgain finds out whether links of this form can be used twice, so that the next segment can be probed.
func (x *transaction) tryLinkAgain(m *entries.Media, span fetch.Span) {
	if !x.isBrief() || x.isReusable() || x.isSingleUse() {
		return
	}
	askOrigin := x.item(m).Origin
	span.End = min(span.End, span.Start+1)
	x.inBackground(func(ctx context.Context) {
		if stream, err := askOrigin(ctx, span); err == nil {
			io.CopyN(io.Discard, stream.Body, 2) // to its end, so that the connection can be used again
			stream.Body.Close()
		}
	})
}
