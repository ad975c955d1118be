package links

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	. "github.com/potluck-cache/potluck/test/labtest"
)

const maxBuffered = 30 * time.Second

// playback is what a viewer saw.
type playback struct {
	// Start is the time from the first request until the first segment was whole.
	Start   time.Duration
	Stalls  int
	Stalled time.Duration
	// Segments holds the time from each request to its last byte, and Headers the longest wait for a response to begin.
	Segments []time.Duration
	Headers  time.Duration
	Bytes    int64
}

// player is a model of a player's buffer, with a fixed rendition. It uses none of Potluck's code.
type player struct {
	transport *http.Transport
	files     map[string][]byte
	began     time.Time
	// runsDry is when the picture stops unless another segment comes.
	runsDry time.Time

	mu  sync.Mutex
	saw playback
}

// newPlayer returns a player on h that trusts one root. With no proxy it goes direct.
func newPlayer(h *host, s *site, caFile string, proxy *url.URL) *player {
	root, err := os.ReadFile(caFile)
	Check(h.t, err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(root)
	return &player{files: s.files, transport: &http.Transport{
		Proxy: http.ProxyURL(proxy), TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true,
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			return h.dial(ctx, strings.Replace(address, siteHost, originAddress, 1))
		},
	}}
}

func (p *player) seen() playback {
	p.mu.Lock()
	defer p.mu.Unlock()
	saw := p.saw
	saw.Segments = slices.Clone(saw.Segments)
	return saw
}

// watch plays a rendition of the lecture, and returns once its last segment has come.
func (p *player) watch(ctx context.Context, rendition int, buffer time.Duration) error {
	defer p.transport.CloseIdleConnections()
	p.began = time.Now()
	master, err := p.fetch(ctx, masterPlaylist)
	if err != nil {
		return err
	}
	_, after, _ := strings.Cut(string(master), fmt.Sprintf("BANDWIDTH=%d\n", rendition))
	name, _, _ := strings.Cut(after, "\n")
	playlistPath := path.Join(path.Dir(masterPlaylist), name)
	playlist, err := p.fetch(ctx, playlistPath)
	if err != nil {
		return err
	}
	for line := range strings.FieldsSeq(string(playlist)) {
		if strings.HasPrefix(line, "#") {
			continue
		}
		if !p.runsDry.IsZero() {
			sleep(ctx, time.Until(p.runsDry)+segmentDuration-buffer)
		}
		asked := time.Now()
		segment, err := p.fetch(ctx, path.Join(path.Dir(playlistPath), line))
		if err != nil {
			return err
		}
		p.arrived(asked, len(segment))
	}
	return nil
}

// download plays the file while it reads it at full speed. Each four seconds of it count as a segment.
func (p *player) download(ctx context.Context, rate int) error {
	defer p.transport.CloseIdleConnections()
	p.began = time.Now()
	body, err := p.open(ctx, filePath)
	if err != nil {
		return err
	}
	defer body.Close()
	size := rate / 8 * int(segmentDuration.Seconds())
	got, asked := make([]byte, size), p.began
	for want := range slices.Chunk(p.files[filePath], size) {
		if _, err := io.ReadFull(body, got[:len(want)]); err != nil {
			return err
		}
		if !bytes.Equal(got[:len(want)], want) {
			return fmt.Errorf("%s has wrong bytes", filePath)
		}
		p.arrived(asked, len(want))
		asked = time.Now()
	}
	return nil
}

func (p *player) arrived(asked time.Time, size int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	switch {
	case p.runsDry.IsZero():
		p.saw.Start = now.Sub(p.began)
		p.runsDry = now
	case now.After(p.runsDry):
		p.saw.Stalls++
		p.saw.Stalled += now.Sub(p.runsDry)
		p.runsDry = now
	}
	p.runsDry = p.runsDry.Add(segmentDuration)
	p.saw.Segments = append(p.saw.Segments, now.Sub(asked))
	p.saw.Bytes += int64(size)
}

func (p *player) open(ctx context.Context, path string) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "https://"+siteHost+path, nil)
	if err != nil {
		return nil, err
	}
	asked := time.Now()
	response, err := p.transport.RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if response.StatusCode != http.StatusOK {
		response.Body.Close()
		return nil, fmt.Errorf("%s: %s", path, response.Status)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.saw.Headers = max(p.saw.Headers, time.Since(asked))
	return response.Body, nil
}

func (p *player) fetch(ctx context.Context, path string) ([]byte, error) {
	body, err := p.open(ctx, path)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	want := p.files[path]
	got := bytes.NewBuffer(make([]byte, 0, len(want)+bytes.MinRead))
	if _, err := got.ReadFrom(body); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if !bytes.Equal(got.Bytes(), want) {
		return nil, fmt.Errorf("%s has wrong bytes", path)
	}
	return want, nil
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
