package peer

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
)

// trickle answers with the start of a chunk, a byte at a time for a minute.
func trickle(conn net.Conn, gap time.Duration) {
	defer conn.Close()
	http.ReadRequest(bufio.NewReader(conn))
	io.WriteString(conn, "HTTP/1.1 200 OK\r\n\r\n")
	_, err := conn.Write(chunkHead(cachestore.NewChunk(0, media)))
	for i := 0; err == nil && i < int(time.Minute/gap); i++ {
		time.Sleep(gap)
		_, err = conn.Write(media[i : i+1])
	}
}

func TestPeerThatTricklesAChunkIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const patience = 200 * time.Millisecond
		near, far := net.Pipe()
		go trickle(far, patience*3/4) // never silent for long enough to be dropped for that
		client := NewClient(nil, quiet)
		client.transport.DialTLSContext = func(context.Context, string, string) (net.Conn, error) { return near, nil }

		started := time.Now()
		err := client.Fetch(t.Context(), Transfer{From: coordinator.Holder{ID: "slow"}, Span: whole, Patience: patience})
		waited := time.Since(started)
		if !errors.Is(err, ErrTooSlow) || waited != slowestChunk+2*patience || !client.health.skipped("slow") {
			t.Errorf("after %s the error is %v", waited, err)
		}
		time.Sleep(time.Minute)
	})
}
