package origin

import (
	"context"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/catalog"
	"github.com/potluck-cache/potluck/internal/crowd/overlay"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

// addRoutes lets the origin's own surrogates fetch its files.
func (o *Origin) addRoutes() {
	overlay.Handle(o.endpoint, protocol.RouteMeta, o.isSurrogate, o.handleMeta)
	overlay.Handle(o.endpoint, protocol.RouteBytes, o.isSurrogate, o.handleBytes)
}

func (o *Origin) isSurrogate(call overlay.Call) bool { return o.topology.Load().has(call.From.ID) }

func (o *Origin) handleMeta(call overlay.Call, request protocol.FileRequest) error {
	envelope, err := o.signPath(call.Context(), request.Path)
	if err != nil {
		return err
	}
	return call.Reply(envelope)
}

func (o *Origin) handleBytes(call overlay.Call, request protocol.FileRequest) error {
	e, err := o.openShared(call.Context(), request.Path)
	if err != nil {
		return err
	}
	defer e.Close()
	err = o.catalog.FillDigest(e)
	if err != nil || e.Digest != request.Digest {
		return protocol.ErrChanged
	}
	o.egress.SendToChild(call.Writer, call.Request, e.Reader())
	return nil
}

// openShared opens a file only if surrogates may serve it.
func (o *Origin) openShared(ctx context.Context, path string) (*catalog.Entry, error) {
	if path == "" || protocol.CleanPath(path) != path {
		return nil, protocol.ErrNotFound
	}
	e, err := o.catalog.Open(ctx, path)
	if err != nil {
		return nil, err
	}
	if !e.Shared() {
		e.Close()
		return nil, protocol.ErrNotShared
	}
	return e, nil
}

func (o *Origin) signPath(ctx context.Context, path string) (protocol.Envelope, error) {
	e, err := o.openShared(ctx, path)
	if err != nil {
		return protocol.Envelope{}, err
	}
	defer e.Close()
	return o.sign(ctx, e)
}

// sign always includes the lower quality, so that a surrogate needs no new metadata when a restriction begins.
func (o *Origin) sign(ctx context.Context, e *catalog.Entry) (protocol.Envelope, error) {
	e.Issued = time.Now()
	if standIn := o.catalog.LowerQuality(ctx, e); standIn != nil {
		defer standIn.Close()
		if err := o.catalog.FillDigest(standIn); err != nil {
			return protocol.Envelope{}, err
		}
	}
	if err := o.catalog.FillDigest(e); err != nil {
		return protocol.Envelope{}, err
	}
	envelope := protocol.Envelope{Meta: protocol.SignMeta(o.Campus.Identity, e.SignedMeta), StandIn: e.StandInText}
	if e.IsManifest {
		envelope.Text = e.Manifest.Text
	}
	return envelope, nil
}
