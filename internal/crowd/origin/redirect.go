package origin

import (
	"net/http"
	"strings"

	"github.com/potluck-cache/potluck/internal/crowd/catalog"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/media/manifest"
)

// mayRedirect keeps playlists at the origin unless it steers ByPlaylist: a player that was
// redirected for one looks there for every segment, even after that server has died.
func (req request) mayRedirect(e *catalog.Entry, delivery protocol.Delivery) bool {
	o := req.origin
	switch {
	case len(req.topology.surrogates()) == 0, len(o.Steering) == 0:
		return false
	case req.token == protocol.TokenServeHere, protocol.IsMediated(req.r), req.r.Header.Get("Authorization") != "":
		return false
	case !e.Shared(), protocol.IsActiveContent(e.Type), delivery.RequestedBytes(req.r) == 0:
		return false
	case e.IsManifest:
		return o.steers(ByPlaylist) && e.Manifest.Format == manifest.HLS && len(e.Manifest.Segments) > 0
	}
	return o.steers(ByRedirect) || req.token == protocol.TokenFull
}

func (req request) redirect(to *surrogate, e *catalog.Entry) {
	req.setStickyCookie(to)
	location := protocol.FileURL(protocol.SurrogateBase(to.URL, req.origin.id()), e.Path)
	token := protocol.TokenRedirected + strings.Trim(e.ETag, `"`)
	req.origin.egress.Redirect(req.w, req.r, protocol.WithToken(location, token))
}

func (req request) setStickyCookie(to *surrogate) {
	if had, err := req.r.Cookie(protocol.TokenName); err == nil && had.Value == to.ID {
		return
	}
	cookie := &http.Cookie{Name: protocol.TokenName, Value: to.ID, Path: "/", HttpOnly: true}
	if isHTTPS(req.origin.URL) {
		// A player on another site sends only such a cookie.
		cookie.Secure = true
		cookie.SameSite = http.SameSiteNoneMode
	}
	http.SetCookie(req.w, cookie)
}
