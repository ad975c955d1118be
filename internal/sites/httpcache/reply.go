package httpcache

import (
	"context"
	"fmt"
	"maps"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// outcome is how an answer came about.
type outcome struct {
	why policy.Reason
	// originStatus is the status of the origin's answer, if it gave one just now.
	originStatus int
	// kept says that the answer is the origin's own, and is being stored.
	kept bool
}

// status writes this cache's part of Cache-Status (RFC 9211), true of the first byte.
func (x *transaction) status(how outcome, e *entries.Entry, first fetch.Source) relay.Status {
	text, detail := policy.Fwd(x.miss), string(how.why)
	switch {
	case first != fetch.Disk:
		if how.originStatus == 0 {
			text = policy.Fwd(policy.Unseen) // the headers were stored, and this byte was not
		}
		if first == fetch.Peer {
			return relay.Status(text + "; detail=peer")
		}
		text += "; stored"
		if !how.kept {
			return relay.Status(text)
		}
	case how.why == policy.Collapsed:
		return relay.Status(text + "; collapsed")
	case how.why == policy.Disconnected || how.why == policy.StaleIfError && how.originStatus == 0:
	case how.originStatus == 0 || how.why == policy.Authorised && x.stored == nil:
		text = "hit; ttl=" + strconv.FormatInt(int64(math.Floor(x.reuse(e).TimeToLive().Seconds())), 10)
	default:
		text += fmt.Sprintf("; fwd-status=%d", how.originStatus)
	}
	return relay.Status(text + "; detail=" + detail)
}

// reply answers with an entry. It reports false, with nothing written, if the first byte cannot be had.
func (x *transaction) reply(e *entries.Entry, how outcome) bool {
	if e.Media == nil {
		x.flight.Finish()
		if e.Manifest {
			x.readManifest(&entries.Entry{Response: rfc9111.Response{Header: e.Header}}, e.Body) // its segments may have been forgotten since
		}
		return x.replyWith(relay.InMemory{Data: e.Body}, e, how)
	}
	x.withdraw(e.Media)
	reader := x.open(e)
	defer reader.Close()
	return x.replyFrom(reader, e, how)
}

func (x *transaction) replyFrom(reader *fetch.Reader, e *entries.Entry, how outcome) bool {
	media := &versionSwitch{Reader: reader, tx: x, entry: e}
	defer media.close()
	replied := x.replyWith(&firstByteHook{versionSwitch: media, tx: x, media: e.Media}, e, how)
	if replied {
		x.noteSent()
	}
	return replied
}

func (x *transaction) replyWith(reader relay.Reader, e *entries.Entry, how outcome) bool {
	x.answered = e
	x.recordReason(how.why)
	var age string
	if how.originStatus == 0 || how.why == policy.StaleIfError {
		age = strconv.FormatInt(int64(x.reuse(e).Age()/time.Second), 10)
	}
	status := func(first fetch.Source) relay.Status { return x.status(how, e, first) }
	ranges := x.rangesOf(e)
	switch {
	case x.viewerHas(e):
		x.writeHeader(http.StatusNotModified, e.Header, age, status(fetch.Disk))
	case e.Media == nil && ranges == nil:
		header := e.Header.Clone()
		header.Set("Content-Length", strconv.Itoa(len(e.Body)))
		x.writeHeader(e.Code, header, age, status(fetch.Disk))
		if x.r.Method == http.MethodGet {
			x.relay.Served.Add(fetch.Disk, len(e.Body))
			x.w.Write(e.Body) // Content-Length shows a cut
		}
	default:
		response := relay.Response{Reader: reader, Header: e.Header, Age: age, Body: fetch.Span{End: e.Length()}, Ranges: ranges, Status: status}
		if err := x.relay.Respond(x.w, x.r, response); err != nil {
			x.stored, x.answered = nil, nil
			x.entryFailed = true
			return x.r.Context().Err() != nil
		}
	}
	return true
}

func (x *transaction) writeHeader(code int, header http.Header, age string, status relay.Status) {
	x.w.Header()["Content-Type"] = nil // or net/http guesses one
	maps.Copy(x.w.Header(), header)
	if age != "" {
		x.w.Header().Set("Age", age)
	}
	status.Stamp(x.w.Header())
	x.w.WriteHeader(code)
}

// refuse answers with an error of this cache's own.
func (x *transaction) refuse(code int, why policy.Reason) {
	x.recordReason(why)
	relay.Status("detail=" + why).Stamp(x.w.Header())
	text := "Potluck has no answer: " + policy.Meaning(why) + "."
	switch why {
	case policy.Loop:
		text += " Check that its resolver and upstream proxy do not lead back to it."
	case policy.OnlyIfCached:
	default:
		text = "Potluck could not reach the site, and " + policy.Meaning(why) + "."
	}
	http.Error(x.w, text, code)
}

// firstByteHook is the reader of a media answer, whose first byte sets other work going.
type firstByteHook struct {
	*versionSwitch
	tx      *transaction
	media   *entries.Media
	started bool
}

// Video lets the relay note what is playing.
func (w *firstByteHook) Video() cachestore.Video { return w.media.Video }

func (w *firstByteHook) Read(ctx context.Context, want fetch.Span) ([]byte, fetch.Source, error) {
	data, source, err := w.versionSwitch.Read(ctx, want)
	if source == fetch.Origin {
		w.tx.unshared.Count(w.tx.Key, len(data))
	}
	if x := w.tx; !w.started && err == nil {
		w.started = true
		x.flight.Finish() // only now is there a fill for the others to join
		x.runAfterFirstByte()
		if (source == fetch.Peer || w.Overtaken()) && x.usesCampus(w.media) {
			x.prefetchNext(want)
		}
	}
	return data, source, err
}
