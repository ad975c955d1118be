package origin

import (
	"bytes"
	"io"
	"strconv"

	"github.com/potluck-cache/potluck/internal/crowd/catalog"
	"github.com/potluck-cache/potluck/internal/crowd/egress"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/media/manifest"
)

// steerMaster edits a master playlist for the ways of steering that begin there.
func (req request) steerMaster(path string, delivery protocol.Delivery, body io.ReadSeeker) (protocol.Delivery, io.ReadSeeker) {
	byToken := req.origin.steers(ByPlaylist) && len(req.topology.surrogates()) > 0
	byPathway := req.origin.steers(ByContentSteering)
	if !byToken && !byPathway {
		return delivery, body
	}
	text, _ := io.ReadAll(body) // from memory
	if byPathway {
		text = withContentSteering(text, path)
	}
	if byToken {
		to := req.pickServer(req.preferredServer())
		// The viewer's first media playlist is charged in full. This only spreads viewers who come together.
		req.charge(to, egress.RedirectBytes, 0)
		if to != nil {
			text = withTokens(text, path, to.ID)
		}
		delivery.CacheControl = "no-store"
	}
	delivery.Size = int64(len(text))
	delivery.ETag = strconv.Quote(protocol.Digest(text)[:24])
	return delivery, bytes.NewReader(text)
}

// withTokens adds a token to the URI of each media playlist on this host.
func withTokens(master []byte, path, token string) []byte {
	return manifest.EditHLS(master, func(ref *manifest.Reference) {
		isPlaylist := ref.Tag == manifest.VariantTag || ref.Tag == manifest.RenditionTag
		if isPlaylist && catalog.Resolve(path, ref.URI) != "" {
			ref.URI = protocol.WithToken(ref.URI, token)
		}
	})
}
