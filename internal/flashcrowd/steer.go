package flashcrowd

import (
	"bytes"
	"io"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/media/manifest"
)

// stickiness is how much fuller than the emptiest server a viewer's own may be, once it is past the upper threshold.
const stickiness = 0.1

// visit is one request at an origin.
type visit struct {
	*Origin
	w     http.ResponseWriter
	r     *http.Request
	now   time.Time
	shape *shape
	token string
}

// ServeHTTP answers a viewer, or sends it to a surrogate.
func (o *Origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	v := visit{Origin: o, w: w, r: r, now: time.Now(), shape: o.shape.Load(), token: r.URL.Query().Get(tokenName)}
	path := cleanPath(r.URL.Path)
	if v.shape.servers != "" {
		w.Header().Set(originHeader, o.Campus.Identity.ID())
		if isMediated(r) {
			w.Header().Set(serversHeader, v.shape.servers)
		}
	}
	switch {
	case r.Method == http.MethodOptions && (o.Upstream == nil || isMedia(path) && r.Header.Get("Access-Control-Request-Method") == http.MethodGet):
		answerPreflight(w, r)
	case path == steeringPath && o.steers(ByContentSteering):
		v.sendSteeringManifest()
	case path == "" || !isRead(r) || o.catalog.source.passes(r, true) || !v.serveFile(path):
		o.catalog.source.pass(passingWriter{o.outlet.toViewer(w, r), r.Method}, r)
	}
}

// serveFile returns false, with nothing written, if the file is not one that everyone gets.
func (v visit) serveFile(path string) bool {
	e, err := v.catalog.open(v.r.Context(), path)
	if err != nil {
		return false
	}
	defer e.close()
	if v.catalog.source.passes(v.r, e.source.public) {
		return false
	}
	v.noteLadder(e.rung)
	body := e.reader()
	restricted := v.shape.restriction.applies(&e.seal, v.now)
	var standIn *entry
	if restricted {
		standIn = v.catalog.lower(v.r.Context(), e)
		if standIn != nil {
			defer standIn.close()
		}
	}
	how := e.serve(v.r, restricted)
	if how.standsIn && standIn != nil {
		body = standIn.reader()
	} else if how.standsIn {
		body = bytes.NewReader(e.lowText)
	}
	if !isActive(how.Type) {
		allowAnyPage(v.w.Header(), v.r)
	}
	if v.mayRedirect(e, how) && v.redirect(e, how) {
		return true
	}
	if e.Index && len(e.index.variants) > 0 && !isMediated(v.r) {
		how, body = v.steerMaster(e, how, body)
	}
	v.outlet.accept(v.w, v.r, how).answer(v.r, how, body)
	return true
}

// mayRedirect keeps playlists at the origin unless asked: a player that was sent
// elsewhere for one looks there for every segment, even after that server has died.
func (v visit) mayRedirect(e *entry, how serving) bool {
	switch {
	case len(v.shape.members) == 0, v.token == markHere, isMediated(v.r), !e.shared(), isActive(e.Type), len(v.Steering) == 0:
		return false
	case how.asked(v.r) == 0, v.r.Header.Get("Authorization") != "":
		return false
	case e.Index:
		return v.steers(ByPlaylist) && e.index.format == manifest.HLS && len(e.index.segments) > 0
	}
	return v.steers(ByRedirect) || v.token == markFull
}

// redirect returns false if the origin is itself the best server.
func (v visit) redirect(e *entry, how serving) bool {
	to := v.choose(v.preferred())
	bytes, plays := v.expected(e, how)
	v.charge(to, bytes, plays)
	if to == nil {
		return false
	}
	v.stick(to)
	v.outlet.redirect(v.w, v.r, link(to.base(v.Campus.Identity.ID()), e.Path, markSent+strings.Trim(e.Tag, `"`)))
	return true
}

// expected is the load that a request will bring. For a playlist that is a segment of it.
func (v visit) expected(e *entry, how serving) (float64, time.Duration) {
	if e.Index {
		if _, r := v.catalog.locate(e.Path); r != nil {
			return float64(r.own) / 8 * e.index.target.Seconds(), e.index.target
		}
	}
	return float64(countedAtOnce(how.asked(v.r), how.plays)), how.plays
}

// preferred is the server that the viewer had. A token or cookie names only that, so it identifies nobody.
func (v visit) preferred() string {
	if cookie, err := v.r.Cookie(tokenName); err == nil && v.token != markFull {
		return cookie.Value
	}
	return v.token
}

func (v visit) stick(to *recruit) {
	cookie := &http.Cookie{Name: tokenName, Value: to.ID, Path: "/", HttpOnly: true}
	if strings.HasPrefix(v.URL, "https:") {
		cookie.Secure, cookie.SameSite = true, http.SameSiteNoneMode // so that it works in a player on another site
	}
	if had, err := v.r.Cookie(tokenName); err != nil || had.Value != to.ID {
		http.SetCookie(v.w, cookie)
	}
}

// choose returns the preferred surrogate while it has room, or else the emptiest. Nil is
// the origin, which takes viewers only once every surrogate is past the lower threshold.
func (v visit) choose(preferred string) (best *recruit) {
	var own *recruit
	least, ownUsage := math.Inf(1), math.Inf(1)
	for _, r := range v.shape.members {
		if r.gone.Load() || !v.reachableByName(r.member) {
			continue
		}
		usage := r.usage(v.now)
		if usage < least {
			best, least = r, usage
		}
		if r.ID == preferred {
			own, ownUsage = r, usage
		}
	}
	if usage := v.self.usage(v.now); least >= lowerShare && usage < least {
		best, least = nil, usage
	}
	if ownUsage < max(upperShare, least+stickiness) {
		return own
	}
	return best
}

func (v visit) charge(to *recruit, bytes float64, plays time.Duration) {
	server := &v.self
	if to != nil {
		server = &to.server
	}
	server.steered.add(v.now, bytes, v.outlet.spread(plays))
}

// steerMaster edits a master playlist for the ways of steering that begin there.
func (v visit) steerMaster(e *entry, how serving, body io.ReadSeeker) (serving, io.ReadSeeker) {
	byToken := v.steers(ByPlaylist) && len(v.shape.members) > 0
	if !byToken && !v.steers(ByContentSteering) {
		return how, body
	}
	text, _ := io.ReadAll(body) // from memory
	if v.steers(ByContentSteering) {
		text = withContentSteering(text, e.Path)
	}
	if byToken {
		to := v.choose(v.preferred())
		// The viewer's first playlist is charged in full. This only makes those that come together take turns.
		v.charge(to, answerBytes, 0)
		if to != nil {
			text = manifest.EditHLS(text, func(ref *manifest.Reference) {
				if (ref.Tag == manifest.VariantTag || ref.Tag == manifest.RenditionTag) && resolve(e.Path, ref.URI) != "" {
					ref.URI = withToken(ref.URI, to.ID)
				}
			})
		}
		how.CacheControl = "no-store"
	}
	how.Size = int64(len(text))
	how.Tag = strconv.Quote(digestOf(text)[:24])
	return how, bytes.NewReader(text)
}

// reachableByName is false of plain HTTP under an HTTPS origin, which a browser would refuse.
func (o *Origin) reachableByName(m member) bool {
	return strings.HasPrefix(m.URL, "https:") || !strings.HasPrefix(o.URL, "https:")
}
