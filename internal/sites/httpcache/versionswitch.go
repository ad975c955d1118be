package httpcache

import (
	"bytes"
	"context"
	"errors"

	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// versionSwitch reads media for an answer that may meet another validator half way, as when each server
// behind a name has its own ETag. The answer goes on under the new one only if every byte that
// the viewer has had is the same there, so that they end with one version and never a mix.
type versionSwitch struct {
	*fetch.Reader
	tx    *transaction
	entry *entries.Entry
	given []fetch.Span
	// second is the Reader of the other version, once there is one.
	second *fetch.Reader
}

func (t *versionSwitch) Read(ctx context.Context, want fetch.Span) ([]byte, fetch.Source, error) {
	if t.second != nil {
		return t.second.Read(ctx, want)
	}
	data, source, err := t.Reader.Read(ctx, want)
	if errors.Is(err, errChanged) && len(t.given) > 0 && t.switchVersion(ctx) {
		return t.second.Read(ctx, want)
	}
	if last := len(t.given) - 1; last >= 0 && t.given[last].End == want.Start {
		t.given[last].End += int64(len(data))
	} else {
		t.given = append(t.given, byterange.SpanOf(want.Start, data))
	}
	return data, source, err
}

// close leaves the first Reader to its owner.
func (t *versionSwitch) close() {
	if t.second != nil {
		t.second.Close()
	}
}

func (t *versionSwitch) switchVersion(ctx context.Context) bool {
	x, whole := t.tx, t.given[0]
	for _, span := range x.wanted(t.entry) {
		whole = whole.Hull(span)
	}
	response, e, err := x.send(ctx, x.partRequest(ctx, whole, t.entry.Length()))
	if err != nil {
		return false
	}
	v := x.decide(response)
	if !v.Resumable() || v.Length != t.entry.Length() || !t.mayContinueWith(e) {
		response.Body.Close()
		return false
	}
	e.Media = x.mediaOf(e, v, v.Validator)
	t.second = x.fetcher.Open(x.item(e.Media))
	sample, _ := peekSample(ctx, response) // a cut shows again when the body is read
	span, _, _ := byterange.Carried(response)
	t.second.AdoptPreferred(fetch.Stream{Span: span, Body: response.Body})
	if t.second.Verify(ctx, sample) != nil || !t.sameSoFar(ctx, whole.End) {
		return false
	}
	x.keepMedia(e, t.second.Object())
	x.review(e, v, sample)
	x.runAfterFirstByte()
	return true
}

// mayContinueWith wants the same date for an answer that starts inside the file. The viewer may join it to parts that they have.
func (t *versionSwitch) mayContinueWith(other *entries.Entry) bool {
	modified := t.entry.Header.Get("Last-Modified")
	return len(t.given) == 1 && t.given[0].Start == 0 || modified != "" && modified == other.Header.Get("Last-Modified")
}

func (t *versionSwitch) sameSoFar(ctx context.Context, goal int64) bool {
	buf := chunks.GetBuffer()
	defer chunks.PutBuffer(buf)
	for _, rest := range t.given {
		for rest.Len() > 0 {
			had, err := chunks.Read(t.Object(), rest, buf)
			if err != nil {
				return false
			}
			now, _, err := t.second.Read(ctx, fetch.Span{Start: rest.Start, End: goal})
			n := min(len(had), len(now))
			if err != nil || !bytes.Equal(had[:n], now[:n]) {
				return false
			}
			rest.Start += int64(n)
		}
	}
	return true
}
