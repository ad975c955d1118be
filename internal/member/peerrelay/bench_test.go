package peerrelay_test

import (
	"io"
	"net/http"
	"runtime"
	"testing"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/member"
)

// BenchmarkTransfer sends 2 MiB at a time. The sender, the relay and the receiver share one core.
func BenchmarkTransfer(b *testing.B) {
	const chunkSize, size = 256 << 10, 2 << 20
	// The limit is high enough not to bind, but it is paid for.
	c := newCampus(b, coordinator.RelayLimits{Rate: 1 << 40, Connections: 100})
	asker, relayed := c.caller()
	chunk := make([]byte, chunkSize)
	holder, address := c.holder(func(w http.ResponseWriter, _ *http.Request) {
		for range size / chunkSize {
			w.Write(chunk)
		}
	})
	run := func(client *member.Client, to member.Contact) func(*testing.B) {
		return func(b *testing.B) {
			defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
			for b.Loop() {
				body := must(client.Do(b.Context(), to, http.MethodGet, "/", nil))
				if n, err := io.Copy(io.Discard, body); n != size {
					b.Fatal(n, err)
				}
				body.Close()
			}
			b.ReportMetric(float64(b.N)*size*8/1e6/b.Elapsed().Seconds(), "Mbit/s")
		}
	}
	b.Run("direct", run(member.NewClient(asker.Identity, member.Pool{PerMember: 1}), member.Contact{ID: holder.ID(), Address: address}))
	b.Run("relayed", run(relayed, holder.contact))
}
