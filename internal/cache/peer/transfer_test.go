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
	"github.com/potluck-cache/potluck/internal/member"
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
		const timeout = 200 * time.Millisecond
		near, far := net.Pipe()
		go trickle(far, time.Second) // never silent for long enough to be dropped for that
		client := NewClient(nil, nil, quiet)
		client.members = member.NewClientWith(func(context.Context, member.Contact) (net.Conn, error) { return near, nil }, member.Pool{})

		started := time.Now()
		err := client.Fetch(t.Context(), Transfer{From: member.Contact{ID: "slow"}, Span: whole, Timeout: timeout})
		waited := time.Since(started)
		if !errors.Is(err, ErrTooSlow) || waited != slowestChunk+2*timeout || !client.health.skipped("slow") {
			t.Errorf("after %s the error is %v", waited, err)
		}
		time.Sleep(time.Minute)
	})
}
