package httpcache

import (
	"context"
	"errors"
	"io"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/cache/gate"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/anonymous"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
)

var errNoSample = errors.New("the origin gives no sample")

// needsKey reports whether holders may have the media gated.
func (x *transaction) needsKey() bool {
	return (!x.Anonymous() || x.Share == configs.ShareAuthorised) && !x.checks.WasGiven(x.video().ID, anonymous.Bare)
}

// saltOf returns what only the origin's answer tells of an object. Anyone can work out the name of an immutable one.
func (x *transaction) saltOf(m *entries.Media) string {
	if x.Immutable {
		return ""
	}
	return m.Object.Name
}

// keyOf returns the key of m, from the disk or else from the origin. It may be called after the transaction has ended.
func (x *transaction) keyOf(ctx context.Context, m *entries.Media) gate.Key {
	x.askingKey.Lock()
	defer x.askingKey.Unlock()
	key, tried := x.keys.Get(m.OwnName())
	if key.Valid() || ctx.Err() != nil {
		return key
	}
	object, held := x.fetcher.Store().Find(m.ID())
	if held {
		defer object.Close()
		key = gate.KeyOf(object)
	}
	if rangeless, _ := x.rangeless.Get(x.r.URL.Host); key.Valid() || tried || rangeless || x.isSingleUse() {
		return key
	}
	key = x.askKey(ctx, m)
	if ctx.Err() == nil {
		x.keys.Set(m.OwnName(), key)
	}
	if held && key.Valid() {
		gate.Keep(object, x.saltOf(m), key)
	}
	return key
}

func (x *transaction) askKey(ctx context.Context, m *entries.Media) gate.Key {
	key, _ := gate.Derive(m.Object.Length, x.saltOf(m), func(span fetch.Span) ([]byte, error) { return x.readSample(ctx, m, span) })
	return key
}

// hasOtherBytes reports whether a held object's key is not the one that the origin gives this viewer.
func (x *transaction) hasOtherBytes(m *entries.Media, held *cachestore.Object) bool {
	key := gate.KeyOf(held)
	return key.Strong && !key.Matches(x.askKey(x.r.Context(), m))
}

func (x *transaction) readSample(ctx context.Context, m *entries.Media, span fetch.Span) ([]byte, error) {
	stream, err := x.openPart(ctx, m, span)
	if err != nil {
		return nil, err
	}
	defer stream.Body.Close()
	defer context.AfterFunc(ctx, func() { stream.Body.Close() })()
	if stream.Span != span {
		return nil, errNoSample
	}
	sample, err := io.ReadAll(io.LimitReader(stream.Body, span.Len()+1)) // to its end, so that the connection can be used again
	if err == nil && int64(len(sample)) != span.Len() {
		err = errNoSample
	}
	return sample, err
}
