package benchmarks

import (
	"testing"
	"time"

	"github.com/potluck-cache/potluck/test/labtest"
)

// BenchmarkPeerTransfer gives the rate of a verified transfer on loopback, and the cores that each side
// would spend at a gigabit. The receiver's share includes storing the bytes and serving them over TLS.
func BenchmarkPeerTransfer(b *testing.B) {
	const size, gigabits = 256 << 20, 256 << 20 * 8 / 1e9
	bed := newTestbed(b)
	sender, receiver := bed.start(b, b.TempDir()), bed.start(b, b.TempDir())
	files := publish(bed.Campus, "long", rounds, size)
	sender.download(b, files...)
	bed.Announced(len(files))

	var rates, sending, receiving []float64
	for _, file := range files {
		started, sent, received := time.Now(), cpuTime(b, sender.pid), cpuTime(b, receiver.pid)
		receiver.download(b, file)
		rates = append(rates, gigabits/time.Since(started).Seconds())
		sending = append(sending, (cpuTime(b, sender.pid)-sent).Seconds()/gigabits)
		receiving = append(receiving, (cpuTime(b, receiver.pid)-received).Seconds()/gigabits)
	}
	labtest.Equal(b, "bytes from the peer", receiver.Now(b).Client.Served["peer"], rounds*size)
	report(b, map[string]float64{"Gbit/s": median(rates), "sender-cores-at-1Gbit": median(sending), "receiver-cores-at-1Gbit": median(receiving)})
}
