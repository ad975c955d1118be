package httpcache

import (
	"net/http"

	"github.com/potluck-cache/potluck/internal/media/mediatype"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// sniff learns from its first bytes whether a download is media. A body of unstated length is left alone, since it may be a long poll.
func (x *transaction) sniff(response *http.Response) {
	span, _, ok := byterange.Carried(response)
	if !ok || !policy.IsDownload(response.Header) || !x.MayBeMedia() {
		return
	}
	extension, _ := x.sniffed.Get(x.Key)
	unsniffed := x.Request
	unsniffed.Sniffed = ""
	switch {
	case unsniffed.MediaExtension(response.Header) != "":
		return
	case span.Start == 0 && span.Len() >= mediatype.SniffSize && response.Request.Method == http.MethodGet:
		head, _ := relay.Peek(x.r.Context(), response, mediatype.SniffSize)
		extension = mediatype.Sniff(head)
		x.sniffed.Set(x.Key, extension)
	case x.Sniffed != "":
		return
	}
	if extension != x.Sniffed {
		x.Sniffed = extension
	}
}
