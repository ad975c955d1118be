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
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// account is how an answer came about.
type account struct {
	why Reason
	// originSaid is the status of the origin's answer, if it gave one just now.
	originSaid int
	// kept says that the answer is the origin's own, and is being stored.
	kept bool
}

// status writes this cache's part of Cache-Status (RFC 9211), true of the first byte.
func (x *exchange) status(told account, e *entry, first fetch.Source) relay.Status {
	text, detail := fwd(x.miss), string(told.why)
	switch {
	case first != fetch.Disk:
		if told.originSaid == 0 {
			text = fwd(Unseen) // the headers were stored, and this byte was not
		}
		if first == fetch.Peer {
			return relay.Status(text + "; detail=peer")
		}
		text += "; stored"
		if !told.kept {
			return relay.Status(text)
		}
	case told.why == Collapsed:
		return relay.Status(text + "; collapsed")
	case told.why == Disconnected || told.why == StaleIfError && told.originSaid == 0:
	case told.originSaid == 0 || told.why == Authorised && x.stored == nil:
		text = "hit; ttl=" + strconv.FormatInt(int64(math.Floor(x.reuse(e).TimeToLive().Seconds())), 10)
	default:
		text += fmt.Sprintf("; fwd-status=%d", told.originSaid)
	}
	return relay.Status(text + "; detail=" + detail)
}

// reply answers with an entry. It reports false, with nothing written, if the first byte cannot be had.
func (x *exchange) reply(e *entry, told account) bool {
	if e.Media == nil {
		x.flight.land()
		if e.Manifest {
			x.readManifest(&entry{Response: rfc9111.Response{Header: e.Header}}, e.body) // its segments may have been forgotten since
		}
		return x.replyWith(inMemory(e.body), e, told)
	}
	reader := x.open(e)
	defer reader.Close()
	return x.replyFrom(reader, e, told)
}

func (x *exchange) replyFrom(reader *fetch.Reader, e *entry, told account) bool {
	media := &takeover{Reader: reader, exchange: x, entry: e}
	defer media.close()
	return x.replyWith(&watched{Reader: media, exchange: x, video: e.Media.Video, shared: e.Media.Shared}, e, told)
}

func (x *exchange) replyWith(reader relay.Reader, e *entry, told account) bool {
	x.answered = e
	x.conclude(told.why)
	var age string
	if told.originSaid == 0 || told.why == StaleIfError {
		age = strconv.FormatInt(int64(x.reuse(e).Age()/time.Second), 10)
	}
	status := func(first fetch.Source) relay.Status { return x.status(told, e, first) }
	ranges := x.rangesOf(e)
	switch {
	case x.viewerHas(e):
		x.writeHeader(http.StatusNotModified, e.Header, age, status(fetch.Disk))
	case e.Media == nil && ranges == nil:
		header := e.Header.Clone()
		header.Set("Content-Length", strconv.Itoa(len(e.body)))
		x.writeHeader(e.Code, header, age, status(fetch.Disk))
		if x.r.Method == http.MethodGet {
			x.relay.Served.Add(fetch.Disk, len(e.body))
			x.w.Write(e.body) // Content-Length shows a cut
		}
	default:
		if x.relay.Answer(x.w, x.r, relay.Answer{Reader: reader, Header: e.Header, Age: age, Body: fetch.Span{End: e.length()}, Ranges: ranges, Status: status}) != nil {
			x.stored, x.answered, x.letDown = nil, nil, true
			return x.r.Context().Err() != nil
		}
	}
	return true
}

func (x *exchange) writeHeader(code int, header http.Header, age string, status relay.Status) {
	x.w.Header()["Content-Type"] = nil // or net/http guesses one
	maps.Copy(x.w.Header(), header)
	if age != "" {
		x.w.Header().Set("Age", age)
	}
	status.Stamp(x.w.Header())
	x.w.WriteHeader(code)
}

// refuse answers with an error of this cache's own.
func (x *exchange) refuse(code int, why Reason) {
	x.conclude(why)
	relay.Status("detail=" + why).Stamp(x.w.Header())
	text := "Potluck has no answer: " + meanings[why] + "."
	switch why {
	case Loop:
		text += " Check that its resolver and upstream proxy do not lead back to it."
	case OnlyIfCached:
	default:
		text = "Potluck could not reach the site, and " + meanings[why] + "."
	}
	http.Error(x.w, text, code)
}

// inMemory reads a document as the miss path reads media.
type inMemory []byte

func (body inMemory) Read(_ context.Context, want fetch.Span) ([]byte, fetch.Source, error) {
	return body[want.Start:want.End], fetch.Disk, nil
}

// watched is the reader of a media answer, whose first byte sets other work going.
type watched struct {
	relay.Reader
	exchange        *exchange
	video           cachestore.Video
	shared, started bool
}

// Video lets the relay note what is playing.
func (w *watched) Video() cachestore.Video { return w.video }

func (w *watched) Read(ctx context.Context, want fetch.Span) ([]byte, fetch.Source, error) {
	data, source, err := w.Reader.Read(ctx, want)
	if x := w.exchange; !w.started && err == nil {
		w.started = true
		x.flight.land() // only now is there a fill for the others to join
		if w.shared && source == fetch.Peer {
			x.fetchAhead(want)
		}
	}
	return data, source, err
}
