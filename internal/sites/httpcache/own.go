package httpcache

import (
	"context"
	"net/http"
	"net/url"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

// OwnRequest is a GET that this machine makes through the cache, with no credentials. Its bytes are not counted as served.
type OwnRequest struct {
	x  *transaction
	to *internalWriter
}

// StoredMedia is what an OwnRequest was answered from.
type StoredMedia struct {
	Video  string
	Length int64
	Shared bool
}

// NewOwnRequest prepares a request. header is added to the usual fields.
func (h *Handler) NewOwnRequest(ctx context.Context, target *url.URL, header http.Header) OwnRequest {
	r := internalRequest(ctx, target)
	for name, values := range header {
		r.Header[name] = values
	}
	x, to := h.internalTransaction(r)
	return OwnRequest{x, to}
}

// Lists reports whether a host is listed.
func (h *Handler) Lists(host string) bool { return h.listed(host) }

// Store returns the store that the cache fills.
func (h *Handler) Store() *cachestore.Store { return h.fetcher.Store() }

// Do makes the request and gives the body to write. The other methods describe the answer, from the first write on.
func (o OwnRequest) Do(write func([]byte) error) error {
	o.to.write = write
	return httpserve.Unaborted(o.x.run)
}

func (o OwnRequest) Code() int                        { return o.to.code }
func (o OwnRequest) Header() http.Header              { return o.to.header }
func (o OwnRequest) IsMedia() bool                    { return o.x.MediaExtension(o.to.header) != "" }
func (o OwnRequest) Reason() policy.Reason            { return o.x.lastReason }
func (o OwnRequest) Served(source fetch.Source) int64 { return o.x.relay.Served[source].Load() }

// Stored returns nil if the answer was not made from stored media.
func (o OwnRequest) Stored() *StoredMedia {
	if o.x.answered == nil || o.x.answered.Media == nil {
		return nil
	}
	m := o.x.answered.Media
	return &StoredMedia{Video: m.Video.ID, Length: m.Object.Length, Shared: o.x.accessOf(m) != cachestore.Private}
}

// Holds reports whether the store has a span of the Stored media.
func (o OwnRequest) Holds(span fetch.Span) bool {
	return o.x.entries.Coverage(o.x.answered.Media, span) == entries.AllHeld
}
