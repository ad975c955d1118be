package benchmarks

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/test/labtest"
)

// BenchmarkFirstByte gives the median wait for a body's first byte, less that of asking the origin directly.
// An unlimited origin competes for the cores with the first byte, which one behind a campus's uplink cannot.
func BenchmarkFirstByte(b *testing.B) {
	b.Run("200Mbit", func(b *testing.B) { compareFirstBytes(b, 200e6/8) })
	b.Run("unlimited", func(b *testing.B) { compareFirstBytes(b, 0) })
}

func compareFirstBytes(b *testing.B, uplink int) {
	const samples, size = 101, 1 << 20
	// pause is a player's: without it each request would wait on the last one's bookkeeping, and run into the parent's limit.
	const pause = 20 * time.Millisecond
	bed := newTestbed(b)
	holder, asker := bed.start(b, b.TempDir()), bed.start(b, b.TempDir())
	held, fresh := publish(bed.Campus, "held", samples, size), publish(bed.Campus, "fresh", samples, size)
	bed.Origin.Mux.HandleFunc(lab.SiteHost+"/private", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		lab.File(fresh[0].Content, "v1")(w, r)
	})
	holder.download(b, held...)
	if bed.Announced(samples); uplink > 0 {
		bed.Origin.SetUplink(uplink)
	}

	direct, waits := directViewer(b, bed.Origin), map[string][]time.Duration{}
	for i := range samples {
		for _, way := range []struct {
			name, url, status string
			viewer            *lab.Viewer
		}{
			{"direct", fresh[i].URL, "", direct},
			{"miss", fresh[i].URL, "stored", asker.viewer},
			{"hit", fresh[i].URL, "hit", asker.viewer},
			{"pass", "https://" + lab.SiteHost + "/private", "bypass", asker.viewer},
			{"peer", held[i].URL, "detail=peer", asker.viewer},
		} {
			time.Sleep(pause)
			waits[way.name] = append(waits[way.name], firstByte(b, way.viewer, way.url, way.status))
		}
	}
	figures := map[string]float64{"direct-ms": median(waits["direct"]).Seconds() * 1000}
	for _, way := range []string{"miss", "hit", "pass", "peer"} {
		figures[way+"-added-ms"] = median(waits[way]).Seconds()*1000 - figures["direct-ms"]
	}
	report(b, figures)
}

func directViewer(b *testing.B, origin *lab.Origin) *lab.Viewer {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(origin.CA)
	transport := &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true, DisableCompression: true,
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, origin.TLSAddress)
		},
	}
	b.Cleanup(transport.CloseIdleConnections)
	return &lab.Viewer{Transport: transport, Header: http.Header{}}
}

func firstByte(b *testing.B, viewer *lab.Viewer, url, status string) time.Duration {
	asked := time.Now()
	response, err := viewer.Do(b.Context(), http.MethodGet, url, nil)
	labtest.Check(b, err)
	defer response.Body.Close()
	_, err = io.ReadFull(response.Body, make([]byte, 1))
	waited := time.Since(asked)
	labtest.Check(b, err)
	_, err = io.Copy(io.Discard, response.Body)
	labtest.Check(b, err)
	if said := response.Header.Get("Cache-Status"); !strings.Contains(said, status) {
		b.Fatalf("%s: Cache-Status is %q, without %q", url, said, status)
	}
	return waited
}
