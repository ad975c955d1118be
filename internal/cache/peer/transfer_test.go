package peer

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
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
		client := clientOf(func(conn net.Conn) { trickle(conn, time.Second) }) // never silent for long enough to be dropped for that

		started := time.Now()
		err := client.Fetch(t.Context(), Transfer{From: member.Contact{ID: "slow"}, Span: whole, Timeout: timeout})
		waited := time.Since(started)
		if !errors.Is(err, ErrTooSlow) || waited != slowestChunk+2*timeout || !client.health.skipped("slow") {
			t.Errorf("after %s the error is %v", waited, err)
		}
		time.Sleep(time.Minute)
	})
}

// clientOf returns a Client whose one connection is to serve.
func clientOf(serve func(net.Conn)) *Client {
	near, far := net.Pipe()
	go serve(far)
	client := NewClient(nil, nil, quiet)
	client.members = member.NewClientWith(func(context.Context, member.Contact) (net.Conn, error) { return near, nil }, member.Pool{})
	return client
}

func TestSlowChunkIsHeardAsItComes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const step, gap = 20_000, 50 * time.Millisecond
		client := clientOf(func(conn net.Conn) {
			defer conn.Close()
			http.ReadRequest(bufio.NewReader(conn))
			head := chunkHead(cachestore.NewChunk(0, media))
			fmt.Fprintf(conn, "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s", len(head)+len(media), head)
			for part := range slices.Chunk(media[:2*step], step) {
				time.Sleep(gap)
				conn.Write(part)
			}
		})
		started, heard := time.Now(), time.Duration(0)
		client.Fetch(t.Context(), Transfer{From: member.Contact{ID: "slow"}, Span: whole, OnRead: func(n int) {
			if n > maxReceipt && heard == 0 {
				heard = time.Since(started)
			}
		}})
		if heard != gap {
			t.Errorf("the first data was heard of after %s", heard)
		}
	})
}

func TestPeerThatWasGivenUpOnIsSkippedOnlyUntilItIsHeard(t *testing.T) {
	for pause, skipped := range map[time.Duration]bool{time.Second: false, time.Minute: true} {
		synctest.Test(t, func(t *testing.T) {
			client := clientOf(func(conn net.Conn) { trickle(conn, pause) })
			ctx, giveUp := context.WithCancelCause(t.Context())
			time.AfterFunc(200*time.Millisecond, func() { giveUp(ErrTooSlow) })
			time.AfterFunc(500*time.Millisecond, func() {
				if !client.health.skipped("dozing") {
					t.Error("it is not skipped while it is silent")
				}
			})
			started := time.Now()
			err := client.Fetch(ctx, Transfer{From: member.Contact{ID: "dozing"}, Span: whole})
			if err == nil || client.health.skipped("dozing") != skipped || time.Since(started) > lateAnswer+time.Second {
				t.Errorf("after a pause of %s and a wait of %s, the error is %v", pause, time.Since(started), err)
			}
			time.Sleep(2 * time.Minute)
		})
	}
}
