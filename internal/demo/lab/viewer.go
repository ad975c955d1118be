package lab

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/potluck-cache/potluck/certs"
)

// Viewer is a player that uses one client as its proxy, and trusts only that client's CA.
type Viewer struct {
	Transport *http.Transport
	// Header is added to every request.
	Header http.Header
}

// NewViewer returns a Viewer for the proxy at address, whose data folder is dir.
func NewViewer(address, dir string) (*Viewer, error) {
	ca, err := os.ReadFile(filepath.Join(dir, certs.RootFile))
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(ca)
	return &Viewer{Header: http.Header{}, Transport: &http.Transport{
		Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: address}), TLSClientConfig: &tls.Config{RootCAs: roots},
		ForceAttemptHTTP2: true, DisableCompression: true,
	}}, nil
}

// Do sends a request, with further headers as name and value pairs. Redirects are not followed.
func (v *Viewer) Do(ctx context.Context, method, url string, body io.Reader, header ...string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, url, body)
	if err != nil {
		return nil, err
	}
	request.Header = v.Header.Clone()
	for i := 0; i < len(header); i += 2 {
		request.Header.Add(header[i], header[i+1])
	}
	return v.Transport.RoundTrip(request)
}

// Download gets a URL and checks that it is exactly want, in constant memory.
func (v *Viewer) Download(ctx context.Context, url string, want Content) error {
	response, err := v.Do(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the answer was %s", response.Status)
	}
	return Compare(response.Body, want)
}

// ErrWrongBytes is a wrong response that a player could not tell from a right one.
var ErrWrongBytes = errors.New("the bytes differ from the origin's")

// Compare reads got to its end, and returns an error unless it is exactly want.
func Compare(got io.Reader, want Content) error {
	arrived, expected := make([]byte, 64<<10), make([]byte, 64<<10)
	for offset := int64(0); ; {
		n, err := got.Read(arrived)
		if same, _ := want.ReadAt(expected[:n], offset); same != n || !bytes.Equal(arrived[:n], expected[:n]) {
			return fmt.Errorf("%w within %d of offset %d", ErrWrongBytes, n, offset)
		}
		offset += int64(n)
		switch {
		case err == io.EOF && offset == want.Size():
			return nil
		case err == io.EOF:
			return fmt.Errorf("%w: a body of %d bytes in %d looks whole", ErrWrongBytes, offset, want.Size())
		case err != nil:
			return fmt.Errorf("the body ended after %d of %d bytes: %w", offset, want.Size(), err)
		}
	}
}

// Ask gets a player response from the mock, as the site's own script does.
func (v *Viewer) Ask(ctx context.Context, videoID string) (playerResponse PlayerAnswer, err error) {
	body := strings.NewReader(fmt.Sprintf(`{"videoId":%q}`, videoID))
	response, err := v.Do(ctx, http.MethodPost, "https://www.youtube.com/youtubei/v1/player", body)
	if err != nil {
		return playerResponse, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err == nil {
		err = json.Unmarshal(text, &playerResponse)
	}
	if err == nil && playerResponse.PlayabilityStatus.Status != "OK" {
		err = fmt.Errorf("YouTube says %s", playerResponse.PlayabilityStatus.Status)
	}
	return playerResponse, err
}

// Watch plays the first track of a mock video with a plain GET, and checks its bytes.
func (v *Viewer) Watch(ctx context.Context, video Video) error {
	playerResponse, err := v.Ask(ctx, video.ID)
	if err != nil {
		return err
	}
	return v.Download(ctx, playerResponse.StreamingData.Formats[0].URL, video.Tracks[0].Content)
}
