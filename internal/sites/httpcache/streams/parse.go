package streams

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/sites/relay"
)

// DescribeManifest words how a response reads as one. named says that its name or type promised a manifest.
func DescribeManifest(response *http.Response, named bool, limit int64) string {
	body, err := io.ReadAll(http.MaxBytesReader(nil, response.Body, limit))
	var m *manifest.Manifest
	if err == nil {
		m, err = Parse(response.Header, body, response.Request.URL)
	} else if _, large := errors.AsType[*http.MaxBytesError](err); large {
		err = fmt.Errorf("it is over %d MiB", limit>>20)
	}
	switch {
	case err != nil && !named && manifest.Sniff(body) == "":
		return ""
	case err != nil:
		return fmt.Sprintf("cannot be read (%v), so its segments are cached as separate files", err)
	case m.Live:
		return fmt.Sprintf("%s, live, reused for %s at most; tracks: %d", m.Format, m.Refresh/2, len(m.Tracks))
	}
	return fmt.Sprintf("%s, does not change; tracks: %d", m.Format, len(m.Tracks))
}

// Parse reads a body that may be compressed.
func Parse(header http.Header, body []byte, from *url.URL) (*manifest.Manifest, error) {
	text, err := relay.Decode(body, header.Get("Content-Encoding"), manifest.MaxBytes)
	if err != nil {
		return nil, err
	}
	return manifest.Parse(text, from, time.Now())
}
