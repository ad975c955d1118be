package protocol

import (
	"net/http"
	"time"

	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// Delivery is how one request is served: with which file, and how fast.
type Delivery struct {
	FileInfo
	IsStandIn bool
	Duration  time.Duration
	// DemandFactor is the demand that each byte of load represents.
	DemandFactor float64
	// Pace is in bytes a second. Zero means no limit.
	Pace float64
}

// DeliveryFor applies a restriction to a request. Only a whole segment is replaced:
// a range may continue bytes that the viewer has, and so may a revalidation.
func (m *SignedMeta) DeliveryFor(r *http.Request, restricted bool) Delivery {
	d := Delivery{FileInfo: m.FileInfo, Duration: m.Duration, DemandFactor: 1}
	if !restricted {
		return d
	}
	if m.StandIn != nil && WantsWhole(r) && (m.IsManifest || r.Header.Get("If-None-Match") != m.ETag) {
		d.FileInfo = *m.StandIn
		d.IsStandIn = true
	}
	d.Pace = m.Pace
	d.DemandFactor = max(1, float64(m.FullSize)/float64(max(d.Size, 1)))
	return d
}

// SetHeaders describes the file. A stand-in has no validator and may not be stored, so no cache can mistake it for the original.
func (d Delivery) SetHeaders(header http.Header) {
	header.Set("Content-Type", d.Type)
	header.Set("X-Content-Type-Options", "nosniff")
	if d.IsStandIn {
		header.Set("Cache-Control", "no-store")
		header.Set(QualityHeader, "low")
		return
	}
	header.Set("Etag", d.ETag)
	if d.CacheControl != "" {
		header.Set("Cache-Control", d.CacheControl)
	}
	if !d.Modified.IsZero() {
		header.Set("Last-Modified", d.Modified.UTC().Format(http.TimeFormat))
	}
}

// RequestedBytes returns how many bytes of the file a request wants.
func (d Delivery) RequestedBytes(r *http.Request) (size int64) {
	ranges, ranged := byterange.Parse(r.Header.Get("Range"))
	switch {
	case r.Method != http.MethodGet:
		return 0
	case d.IsStandIn:
		return d.Size
	case d.notModified(r):
		return 0
	case !ranged:
		return d.Size
	}
	for _, span := range byterange.Resolve(ranges, d.Size) {
		size += span.Len()
	}
	return min(size, d.Size)
}

// notModified only estimates load. http.ServeContent decides the status.
func (d Delivery) notModified(r *http.Request) bool {
	if d.ETag != "" && r.Header.Get("If-None-Match") == d.ETag {
		return true
	}
	since, _ := http.ParseTime(r.Header.Get("If-Modified-Since"))
	return !d.Modified.IsZero() && d.Modified.Unix() <= since.Unix()
}
