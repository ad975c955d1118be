package httpcache

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"net/http"

	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/spool"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

func carriesAll(response *http.Response) bool {
	span, length, ok := byterange.Carried(response)
	return !byterange.Ranged(response) || ok && span.Len() == length
}

func (x *transaction) newSpool(response *http.Response, limit int64, ended func(body []byte, whole bool)) *spool.Spool {
	length := response.ContentLength
	if _, whole, ok := byterange.Carried(response); ok {
		length = whole
	}
	if length > limit {
		limit = 0
	}
	return &spool.Spool{Source: response.Body, Length: length, Limit: limit, Budget: x.spooled, Ended: ended}
}

// receiveWhole relays a body that cannot be fetched in parts, and stores it only once all of it has come.
func (x *transaction) receiveWhole(response *http.Response, e *entries.Entry, v policy.Decision) {
	if v.Extension != "" {
		x.recordSharing(e, v.Why, false)
	}
	flight := x.flight
	x.flight = nil // it finishes with the body, which may outlast this viewer
	releaseFollowers := x.holdFollowers(v)
	x.lock.Release()
	body := x.newSpool(response, v.Limit(), func(body []byte, whole bool) {
		defer flight.Finish()
		defer releaseFollowers()
		switch {
		case !whole || x.MayBeKey(int64(len(body))):
		case v.Extension != "" && len(body) > 0:
			x.storeWhole(*e, v, response, body)
		default:
			document := *e
			document.Body = bytes.Clone(body) // without the room that it grew in
			x.readManifest(&document, body)
			x.keepDocument(&document)
		}
	})
	response.Body = body.Join()
	if e.Code == http.StatusOK {
		flight.Stream(x.Keyed(e), body)
	}
	if body.Length == 0 {
		response.Body.Close() // stored before the viewer has the headers, which are all that there is
		response.Body = http.NoBody
	}
	x.recordReason(v.Why)
	if v.Extension != "" {
		x.countBody(response)
	}
	x.deliver(fetch.Origin, response, x.status(outcome{why: v.Why, originStatus: response.StatusCode, kept: true}, nil, fetch.Origin))
}

func (x *transaction) keepDocument(e *entries.Entry) { x.entries.KeepInMemory(x.Requester, x.Keyed(e)) }

// storeWhole puts media on disk. With no strong validator, its digest names its version.
func (x *transaction) storeWhole(e entries.Entry, v policy.Decision, response *http.Response, body []byte) {
	v.Length = int64(len(body))
	version := v.Validator
	if version == "" {
		sum := sha256.Sum256(body)
		version = hex.EncodeToString(sum[:])
	}
	e.Media = x.mediaOf(&e, v, version)
	e.Media.Track = x.trackOf(response)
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
	x.noteGrant(&e, response)
	x.reviewer(&e, v, fetch.Sample{Data: body[:min(len(body), fetch.SampleSize)]}, nil)()
}
