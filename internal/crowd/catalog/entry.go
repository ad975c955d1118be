package catalog

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"io"

	"github.com/potluck-cache/potluck/internal/crowd/protocol"
	"github.com/potluck-cache/potluck/internal/crowd/source"
)

// Entry is an open file, and what the catalog knows of it.
type Entry struct {
	protocol.SignedMeta
	// Manifest is set for a manifest, and StandInText by Catalog.LowerQuality if it has a stand-in.
	Manifest    *Manifest
	StandInText []byte
	// Rung is set for a segment of a stream with several qualities.
	Rung *Rung

	file *source.File
	ref  SegmentRef
}

func (e *Entry) setManifest(m *Manifest) {
	e.Manifest = m
	e.FileInfo = m.FileInfo
	e.IsManifest = true
	e.TTL = m.ttl()
}

func (e *Entry) setSegment(ref SegmentRef, rung *Rung) {
	e.ref = ref
	e.Rung = rung
	if ref.Manifest == nil {
		return
	}
	e.Duration = ref.segment().duration
	e.Listed = ref.segment().listed
	if ref.Manifest.Live {
		e.Retention = max(2*ref.Manifest.totalDuration, source.MediaTTL)
	}
}

// Close releases the file.
func (e *Entry) Close() { e.file.Body.Close() }

// Public reports whether the file is the same whatever the cookies.
func (e *Entry) Public() bool { return e.file.Public }

// Shared reports whether surrogates may serve the file. They never serve one that is too large, or a live one that grows.
func (e *Entry) Shared() bool {
	growing := e.ref.Manifest != nil && e.ref.Manifest.Live && e.ref.segment().Ranged
	return e.Size <= protocol.MaxFileBytes && protocol.IsManifest(e.Path) == e.IsManifest && !growing
}

// Reader returns the file's bytes from the start.
func (e *Entry) Reader() io.ReadSeeker {
	if e.IsManifest {
		return bytes.NewReader(e.Manifest.Text)
	}
	return io.NewSectionReader(e.file.Body, 0, e.Size)
}

type version struct{ path, etag string }

// FillDigest sets an entry's Digest, reading each version of a file once.
func (c *Catalog) FillDigest(e *Entry) error {
	if e.Digest != "" {
		return nil
	}
	digest, err, _ := c.hashing.Do(e.Path+e.ETag, func() (any, error) { return c.digest(e) })
	e.Digest = digest.(string)
	return err
}

func (c *Catalog) digest(e *Entry) (string, error) {
	key := version{e.Path, e.ETag}
	if digest, ok := c.digests.Get(key); ok {
		return digest, nil
	}
	hash := sha256.New()
	if _, err := io.CopyN(hash, e.Reader(), e.Size); err != nil {
		return "", protocol.ErrChanged
	}
	digest := hex.EncodeToString(hash.Sum(nil))
	c.digests.Set(key, digest)
	return digest, nil
}
