package origin

import (
	"math"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/catalog"
	"github.com/potluck-cache/potluck/internal/crowd/controller"
	"github.com/potluck-cache/potluck/internal/crowd/egress"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

// stickiness is how much fuller than the emptiest server a viewer's own may be, once it is past the upper threshold.
const stickiness = 0.1

// pickServer returns the preferred surrogate while it has room, or else the emptiest. Nil is
// the origin, which takes viewers only once every surrogate is past the lower threshold.
func (req request) pickServer(preferredID string) *surrogate {
	var emptiest, preferred *surrogate
	least, preferredUse := math.Inf(1), math.Inf(1)
	for _, s := range req.topology.surrogates() {
		if !req.origin.isAvailable(s) {
			continue
		}
		use := s.load.utilisation(req.now)
		if use < least {
			emptiest, least = s, use
		}
		if s.ID == preferredID {
			preferred, preferredUse = s, use
		}
	}
	ownUse := req.origin.ownLoad.utilisation(req.now)
	if least >= controller.LowerThreshold && ownUse < least {
		emptiest, least = nil, ownUse
	}
	if preferredUse < max(controller.UpperThreshold, least+stickiness) {
		return preferred
	}
	return emptiest
}

// preferredServer is the id of the server that the viewer had. A token or cookie holds only that, so it identifies nobody.
func (req request) preferredServer() string {
	cookie, err := req.r.Cookie(protocol.TokenName)
	if err != nil || req.token == protocol.TokenFull {
		return req.token
	}
	return cookie.Value
}

// charge counts load against a surrogate, or with nil the origin, before any report shows it.
func (req request) charge(to *surrogate, bytes float64, duration time.Duration) {
	load := req.origin.ownLoad
	if to != nil {
		load = to.load
	}
	load.steered.Add(req.now, bytes, req.origin.egress.Window(duration))
}

// chargeFile charges the load that a request will bring. For a playlist that is one of its segments.
func (req request) chargeFile(to *surrogate, e *catalog.Entry, delivery protocol.Delivery) {
	if e.IsManifest {
		if _, rung := req.origin.catalog.Locate(e.Path); rung != nil {
			duration := e.Manifest.TargetDuration
			req.charge(to, float64(rung.Bandwidth)/8*duration.Seconds(), duration)
			return
		}
	}
	bytes := egress.InitialLoad(delivery.RequestedBytes(req.r), delivery.Duration)
	req.charge(to, float64(bytes), delivery.Duration)
}

func (o *Origin) isAvailable(s *surrogate) bool {
	return !s.disconnected.Load() && o.canRedirectTo(s.Advert)
}

// canRedirectTo is false of plain HTTP under an HTTPS origin, which a browser would refuse.
func (o *Origin) canRedirectTo(server protocol.Advert) bool {
	return isHTTPS(server.URL) || !isHTTPS(o.URL)
}

func isHTTPS(url string) bool { return strings.HasPrefix(url, "https:") }
