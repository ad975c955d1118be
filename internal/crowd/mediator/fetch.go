package mediator

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

const (
	// idleTimeout is how long a surrogate may send nothing.
	idleTimeout = 2 * time.Second
	// metaGrace allows for metadata that a surrogate could not renew at once.
	metaGrace = 5 * time.Second
)

// fromSurrogate sends none of the viewer's headers, and verifies the whole body before the viewer sees any.
func (m *Mediator) fromSurrogate(r *http.Request, s *site, server string) (*http.Response, error) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	idle := time.AfterFunc(idleTimeout, cancel)
	defer idle.Stop()
	url := protocol.FileURL(protocol.SurrogateBase(server, s.originID), r.URL.Path)
	out, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	out.Header.Set(protocol.MediatorHeader, "1")
	response, err := m.next.RoundTrip(out)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	delivery, err := m.verifyHeaders(r.URL.Path, s, response)
	if err != nil {
		return nil, err
	}

	if delivery.Size > protocol.MaxSegmentBytes || !m.buffered.TryAcquire(delivery.Size) {
		return nil, protocol.ErrNotShared
	}
	release := sync.OnceFunc(func() { m.buffered.Release(delivery.Size) })
	// A server that sends very slowly is no better than one that sends nothing.
	allowed := cmp.Or(2*delivery.Duration, protocol.TransferTime(delivery.Size, protocol.MinFetchRate))
	deadline := time.AfterFunc(idleTimeout+allowed, cancel)
	defer deadline.Stop()
	data, err := readVerified(response.Body, delivery.FileInfo, idle)
	if err != nil {
		release()
		return nil, err
	}
	m.Fetched.Add(delivery.Size)
	body := &pacedBody{ctx: r.Context(), data: bytes.NewReader(data), pace: delivery.Pace, started: time.Now(), release: release}
	return newResponse(r, delivery, body), nil
}

// verifyHeaders returns what the origin says that a surrogate's response must hold.
func (m *Mediator) verifyHeaders(path string, s *site, response *http.Response) (delivery protocol.Delivery, _ error) {
	header := response.Header
	if strings.HasSuffix(header.Get("Location"), protocol.TokenName+"="+protocol.TokenServeHere) {
		return delivery, protocol.ErrNotShared
	}
	if response.StatusCode != http.StatusOK {
		return delivery, fmt.Errorf("it answered %d", response.StatusCode)
	}
	s.updateList(m.identity, header.Get(protocol.ServersHeader))
	meta, err := protocol.VerifyMeta(m.identity, header.Get(protocol.MetaHeader), s.originID)
	if err != nil || meta.Path != path {
		return delivery, errors.Join(protocol.ErrCorrupt, err)
	}
	if s.originTime().Sub(meta.Issued) > meta.TTL+metaGrace {
		return delivery, errors.New("its seal has expired")
	}
	delivery = protocol.Delivery{FileInfo: meta.FileInfo, Duration: meta.Duration}
	if header.Get(protocol.QualityHeader) != "" && meta.StandIn != nil {
		delivery.FileInfo = *meta.StandIn
		delivery.IsStandIn = true
	}
	if header.Get(protocol.PaceHeader) == "true" {
		delivery.Pace = meta.Pace
	}
	return delivery, nil
}

// readVerified reads a whole file and checks its digest. It restarts the idle timer for each block.
func readVerified(body io.Reader, file protocol.FileInfo, idle *time.Timer) ([]byte, error) {
	data := make([]byte, file.Size)
	for block := range slices.Chunk(data, protocol.BlockBytes) {
		idle.Reset(idleTimeout)
		if _, err := io.ReadFull(body, block); err != nil {
			return nil, err
		}
	}
	if protocol.Digest(data) != file.Digest {
		return nil, protocol.ErrCorrupt
	}
	return data, nil
}

// newResponse returns what the origin would have sent.
func newResponse(r *http.Request, delivery protocol.Delivery, body io.ReadCloser) *http.Response {
	header := http.Header{}
	header.Set("Date", time.Now().UTC().Format(http.TimeFormat))
	header.Set("Content-Length", strconv.FormatInt(delivery.Size, 10))
	delivery.SetHeaders(header)
	if !protocol.IsActiveContent(delivery.Type) {
		protocol.AllowCORS(header, r)
	}
	return &http.Response{
		Status: "200 OK", StatusCode: http.StatusOK,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Request: r, Header: header, ContentLength: delivery.Size, Body: body,
	}
}

// pacedBody gives out verified bytes at a rate, or at once if that is zero.
type pacedBody struct {
	ctx     context.Context
	data    *bytes.Reader
	pace    float64
	started time.Time
	release func()
}

func (b *pacedBody) Read(p []byte) (int, error) {
	if b.pace == 0 {
		return b.data.Read(p)
	}
	n, err := b.data.Read(p[:min(len(p), protocol.PacedBlockBytes(b.pace))])
	read := b.data.Size() - int64(b.data.Len())
	due := b.started.Add(protocol.TransferTime(read, b.pace))
	if !wait.For(b.ctx, time.Until(due)) {
		return n, b.ctx.Err()
	}
	return n, err
}

func (b *pacedBody) Close() error {
	b.release()
	return nil
}
