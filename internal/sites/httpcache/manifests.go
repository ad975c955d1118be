package httpcache

import (
	"errors"
	"net/http"

	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/streams"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// readManifest learns from a body if it is a manifest, and marks its entry. The body is never changed.
func (x *transaction) readManifest(e *entries.Entry, body []byte) {
	named := x.NamesManifest(e.Header)
	if e.Code > http.StatusOK || !named && rfc9111.HasField(e.Header, "Content-Encoding") && !x.MayHideManifest(e.Header) {
		return
	}
	m, err := streams.Parse(e.Header, body, x.r.URL)
	switch {
	case err == nil:
		e.Manifest, e.Live, e.Refresh = true, m.Live, m.Refresh
		if !e.Requested.IsZero() && x.streams.Observe(m, x.named.Resource, e.Requested) {
			e.Live = true // one that has ended may start again
		}
		x.streams.Learn(m, x.Device, x.named.Resource, x.rules)
	case named || !errors.Is(err, manifest.ErrNotManifest) && manifest.Sniff(body) != "":
		e.Manifest, e.Live = true, true // it may be, so it is never reused unchecked
		x.relay.Log.Debug("a manifest cannot be read, so its segments are cached as separate files", "cause", err)
	}
}
