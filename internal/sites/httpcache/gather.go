package httpcache

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"net/http"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

func carriesAll(response *http.Response) bool {
	span, length, ok := byterange.Carried(response)
	return !byterange.Ranged(response) || ok && span.Len() == length
}

func (x *exchange) newSpool(response *http.Response, limit int64, ended func(body []byte, whole bool)) *spool {
	length := response.ContentLength
	if _, whole, ok := byterange.Carried(response); ok {
		length = whole
	}
	if length > limit {
		limit = 0
	}
	return &spool{source: response.Body, length: length, limit: limit, budget: x.spooled, ended: ended}
}

// gather relays a body that cannot be fetched in parts, and stores it only once all of it has come.
func (x *exchange) gather(response *http.Response, e *entry, v verdict) {
	flight := x.flight
	x.flight = nil // it lands with the body, which may outlast this viewer
	body := x.newSpool(response, v.limit(), func(body []byte, whole bool) {
		defer flight.land()
		switch {
		case !whole || x.mayBeKey(int64(len(body))):
		case v.extension != "" && len(body) > 0:
			x.storeWhole(*e, v, body)
		default:
			document := *e
			document.body = bytes.Clone(body) // without the room that it grew in
			x.readManifest(&document, body)
			x.keepDocument(&document)
		}
	})
	response.Body = body.join()
	if e.Code == http.StatusOK {
		flight.stream(x.addressed(e), body)
	}
	if body.length == 0 {
		response.Body.Close() // stored before the viewer has the headers, which are all that there is
		response.Body = http.NoBody
	}
	x.conclude(v.why)
	x.deliver(fetch.Origin, response, x.status(account{why: v.why, originSaid: response.StatusCode, kept: true}, nil, fetch.Origin))
}

func (x *exchange) keepDocument(e *entry) { x.shelf.keepInMemory(x.asker, x.addressed(e)) }

// storeWhole puts media on disk. With no strong validator, its digest names its version.
func (x *exchange) storeWhole(e entry, v verdict, body []byte) {
	v.length = int64(len(body))
	version := v.validator
	if version == "" {
		sum := sha256.Sum256(body)
		version = hex.EncodeToString(sum[:])
	}
	e.Media = x.mediaOf(&e, v, version)
	item := x.item(e.Media)
	reader := x.fetcher.Open(item)
	defer reader.Close()
	if err := reader.Verify(x.ctx, fetch.Sample{Data: body}); err != nil {
		return
	}
	if err := x.fetcher.Keep(item, 0, body); err != nil {
		return // the store tells the operator
	}
	x.keepMedia(&e, reader.Object())
}
