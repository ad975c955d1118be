package httpcache

import (
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// parseManifest reads a body that may be compressed.
func parseManifest(header http.Header, body []byte, from *url.URL) (*manifest.Manifest, error) {
	text, err := relay.Decode(body, header.Get("Content-Encoding"), manifest.MaxBytes)
	if err != nil {
		return nil, err
	}
	return manifest.Parse(text, from, time.Now())
}

// readManifest learns from a body if it is a manifest, and marks its entry. The body is never changed.
func (x *transaction) readManifest(e *entry, body []byte) {
	named := x.NamesManifest(e.Header)
	if e.Code > http.StatusOK || !named && rfc9111.HasField(e.Header, "Content-Encoding") && !x.MayHideManifest(e.Header) {
		return
	}
	m, err := parseManifest(e.Header, body, x.r.URL)
	switch {
	case err == nil:
		e.Manifest, e.Live, e.Refresh = true, m.Live, m.Refresh
		if !e.Requested.IsZero() && x.streams.Observe(m, x.resource, e.Requested) {
			e.Live = true // one that has ended may start again
		}
		x.streams.Learn(m, x.device, x.resource, x.rules)
	case named || !errors.Is(err, manifest.ErrNotManifest) && manifest.Sniff(body) != "":
		e.Manifest, e.Live = true, true // it may be, so it is never reused unchecked
		x.relay.Log.Debug("a manifest cannot be read, so its segments are cached as separate files", "cause", err)
	}
}
