package entries

import (
	"slices"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// Requester is who wants which URL.
type Requester struct {
	policy.Request
	Device, URL, Resource string
	// Key is the digest of the resource.
	Key string
	// ViewerKey is the digest of the device, the full URL, the credentials and the Origin header.
	ViewerKey string
	// NotBefore is when the live stream that lists the resource last started.
	NotBefore time.Time
}

func (a Requester) memoryKey() string { return relay.Digest(a.Device, a.URL) }

// anyCredentials is the viewer key of a page that suits anyone on this machine.
// Another device may be a router with many people behind it, so it gets no such entries.
const anyCredentials = "any"

func (a Requester) isViewer(e *Entry) bool {
	return e.ViewerKey == a.ViewerKey || e.ViewerKey == anyCredentials
}

func (a Requester) Matches(e *Entry) bool {
	return a.isViewer(e) && e.Variant == variantOf(a.Header, rfc9111.Vary(e.Header)) && (e.Keys == "" || e.Keys == a.KeyDigest())
}

// KeyDigest stands for the request's key fields, or is "" if it has none.
func (a Requester) KeyDigest() string { return variantOf(a.Header, a.KeyFields()) }

// Keyed returns a copy of the entry that says which requests it answers.
func (a Requester) Keyed(e *Entry) *Entry {
	own := *e
	own.ViewerKey = a.ViewerKey
	own.Variant = variantOf(a.Header, rfc9111.Vary(e.Header))
	if e.Media != nil || a.MediaExtension(e.Header) != "" {
		own.Keys = a.KeyDigest()
	}
	if a.Device == relay.ThisMachine && e.Media == nil && !e.Manifest && a.SuitsAnyone(e.Response) {
		own.ViewerKey = anyCredentials
	}
	return &own
}

// replace returns entries less those that answer the requester, and with e first if it is not nil.
func (a Requester) replace(entries []*Entry, e *Entry) []*Entry {
	entries = slices.DeleteFunc(slices.Clone(entries), a.Matches)
	if e != nil {
		entries = slices.Insert(entries, 0, e)
	}
	return entries[:min(len(entries), maxVariants)]
}
