package surrogate

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/potluck-cache/potluck/internal/base/lru"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/member"
)

// Manifests are held in memory with their text, so fewer are kept.
const (
	maxFiles     = 32768
	maxManifests = 128
)

// verifiedMeta is metadata whose signature has been checked, with the envelope in which it is passed on.
type verifiedMeta struct {
	protocol.SignedMeta
	envelope protocol.Envelope
}

// lookup returns fresh metadata, or else stale metadata if none can be fetched: a crowd outlasts a restart of its origin.
func (a *assignment) lookup(ctx context.Context, request protocol.FileRequest) (*verifiedMeta, error) {
	if meta, fresh := a.cachedMeta(request); fresh {
		return meta, nil
	}
	err := a.collapse(ctx, request.Path, func() error {
		return a.askParent(0, func(ctx context.Context, from member.Contact) error { return a.fetchMeta(ctx, from, request) })
	})
	if protocol.IsFinal(err) {
		a.cacheFor(request.Path).Delete(request.Path)
	}
	meta, fresh := a.cachedMeta(request)
	switch {
	case meta != nil && (err == nil || fresh || request.ETag == ""):
		return meta, nil
	case err != nil:
		return nil, err
	}
	return nil, protocol.ErrChanged
}

func (a *assignment) cachedMeta(request protocol.FileRequest) (meta *verifiedMeta, fresh bool) {
	meta, _ = a.cacheFor(request.Path).Get(request.Path)
	if meta == nil {
		return nil, false
	}
	sameVersion := request.ETag == "" || request.ETag == strings.Trim(meta.ETag, `"`)
	return meta, sameVersion && a.originTime().Sub(meta.Issued) < meta.TTL
}

func (a *assignment) fetchMeta(ctx context.Context, from member.Contact, request protocol.FileRequest) error {
	envelope, err := a.surrogate.endpoint.FetchMeta(ctx, from, request)
	if err != nil {
		return err
	}
	meta, err := a.verify(envelope)
	if err != nil || meta.Path != request.Path {
		return errors.Join(protocol.ErrCorrupt, err)
	}
	a.storeMeta(meta)
	return nil
}

// verify checks an envelope against the origin's signature.
func (a *assignment) verify(envelope protocol.Envelope) (*verifiedMeta, error) {
	meta, err := protocol.VerifyMeta(a.surrogate.Campus.Identity, envelope.Meta, a.originID)
	if err != nil {
		return nil, protocol.Error{Status: http.StatusUnprocessableEntity, Text: "the seal is not the origin's: " + err.Error()}
	}
	if !meta.IsManifest {
		return &verifiedMeta{meta, protocol.Envelope{Meta: envelope.Meta}}, nil
	}
	if protocol.Digest(envelope.Text) != meta.Digest || meta.StandIn != nil && protocol.Digest(envelope.StandIn) != meta.StandIn.Digest {
		return nil, protocol.Error{Status: http.StatusUnprocessableEntity, Text: protocol.ErrCorrupt.Error()}
	}
	return &verifiedMeta{meta, envelope}, nil
}

// storeMeta keeps whichever was issued later, so that a playlist never goes back.
func (a *assignment) storeMeta(meta *verifiedMeta) {
	a.cacheFor(meta.Path).Update(meta.Path, func(old *verifiedMeta) *verifiedMeta {
		if old != nil && old.Issued.After(meta.Issued) {
			return old
		}
		return meta
	})
}

func (a *assignment) cacheFor(path string) *lru.Map[string, *verifiedMeta] {
	if protocol.IsManifest(path) {
		return a.manifests
	}
	return a.files
}
