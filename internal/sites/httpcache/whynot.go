package httpcache

import (
	"net/http"
	"strings"

	"github.com/potluck-cache/potluck/internal/sites/httpcache/entries"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/unshared"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// requestKeys are what the last request is remembered under. The second finds it for a URL with
// other tokens, or none, and the third for a manifest of its stream.
func (x *transaction) requestKeys() []string {
	address, _, _ := strings.Cut(x.Resource, "?")
	keys := []string{x.Key, relay.Digest("path", address)}
	if x.place.Stream != nil {
		keys = append(keys, x.place.Stream.ID)
	}
	return keys
}

// recordSharing notes what became of a viewer's request for media.
func (x *transaction) recordSharing(e *entries.Entry, why policy.Reason, checking bool) {
	if x.relay != x.viewers {
		return
	}
	request := unshared.Request{
		Host: x.r.URL.Hostname(), Cookies: unshared.CookieNames(x.Header), Fields: x.KeyFields(),
		Decision: why, Cause: x.unshared.CauseOf(x.Requester, e, why), Checking: checking,
	}
	if rfc9111.HasField(x.Header, "Authorization") {
		request.Fields = append(request.Fields, "Authorization")
	}
	x.unshared.Record(request, x.requestKeys()...)
}

// countBody has the bytes of a response counted as the viewer reads them.
func (x *transaction) countBody(response *http.Response) {
	if x.relay == x.viewers {
		response.Body = x.unshared.Counting(x.Key, response.Body)
	}
}
