package origin

import (
	"bytes"
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/catalog"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

// request is one viewer's request, and the topology when it came.
type request struct {
	origin   *Origin
	w        http.ResponseWriter
	r        *http.Request
	now      time.Time
	topology *topology
	token    string
}

// ServeHTTP serves a viewer, or sends it to a surrogate.
func (o *Origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	req := request{origin: o, w: w, r: r, now: time.Now(), topology: o.topology.Load(), token: r.URL.Query().Get(protocol.TokenName)}
	if req.topology.serverList != "" {
		w.Header().Set(protocol.OriginHeader, o.id())
		if protocol.IsMediated(r) {
			w.Header().Set(protocol.ServersHeader, req.topology.serverList)
		}
	}
	path := protocol.CleanPath(r.URL.Path)
	if o.handlesPreflight(r, path) {
		protocol.ServePreflight(w, r)
		return
	}
	if path == protocol.SteeringPath && o.steers(ByContentSteering) {
		req.serveSteeringManifest()
		return
	}
	e := o.openForViewer(r, path)
	if e == nil {
		o.source.Pass(o.egress.RelayWriter(w, r), r)
		return
	}
	defer e.Close()
	req.serveFile(e)
}

// handlesPreflight leaves an upstream server its own CORS policy for all but reads of a stream.
func (o *Origin) handlesPreflight(r *http.Request, path string) bool {
	if r.Method != http.MethodOptions {
		return false
	}
	return o.Upstream == nil || protocol.IsStreamFile(path) && r.Header.Get("Access-Control-Request-Method") == http.MethodGet
}

// openForViewer returns nil unless the request is for a file that every viewer gets.
func (o *Origin) openForViewer(r *http.Request, path string) *catalog.Entry {
	// Some requests must be passed even for a public file, and need not wait for it to be fetched.
	if path == "" || !protocol.IsRead(r) || o.source.MustPass(r, true) {
		return nil
	}
	e, err := o.catalog.Open(r.Context(), path)
	if err != nil {
		return nil
	}
	if o.source.MustPass(r, e.Public()) {
		e.Close()
		return nil
	}
	return e
}

func (req request) serveFile(e *catalog.Entry) {
	o := req.origin
	o.noteRung(e.Rung)
	restricted := req.topology.restriction.Applies(&e.SignedMeta, req.now)
	var standIn *catalog.Entry
	if restricted {
		standIn = o.catalog.LowerQuality(req.r.Context(), e)
	}
	if standIn != nil {
		defer standIn.Close()
	}
	delivery := e.DeliveryFor(req.r, restricted)
	if !protocol.IsActiveContent(delivery.Type) {
		protocol.AllowCORS(req.w.Header(), req.r)
	}
	if req.mayRedirect(e, delivery) {
		to := req.pickServer(req.preferredServer())
		req.chargeFile(to, e, delivery)
		if to != nil {
			req.redirect(to, e)
			return
		}
	}

	body := e.Reader()
	switch {
	case delivery.IsStandIn && standIn != nil:
		body = standIn.Reader()
	case delivery.IsStandIn:
		body = bytes.NewReader(e.StandInText)
	}
	if e.IsManifest && len(e.Manifest.Variants) > 0 && !protocol.IsMediated(req.r) {
		delivery, body = req.steerMaster(e.Path, delivery, body)
	}
	transfer := o.egress.Accept(req.w, req.r, delivery)
	transfer.ServeFile(req.r, delivery, body)
}
