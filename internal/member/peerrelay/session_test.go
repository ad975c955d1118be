package peerrelay

import (
	"context"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-yamux/v5"

	"github.com/potluck-cache/potluck/internal/member"
)

// slowConn sends at 5 Mbit/s, and into nothing once it is dead.
type slowConn struct {
	net.Conn
	dead *atomic.Bool
}

func (c slowConn) Write(p []byte) (int, error) {
	time.Sleep(time.Duration(len(p)) * time.Second / 625_000)
	if c.dead.Load() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

// slowLink returns a Client, and the relay's ends of its sessions.
func slowLink(t *testing.T, dead *atomic.Bool) (*Client, <-chan *session) {
	sessions := make(chan *session, 1)
	client := NewClient(func(context.Context, member.Contact) (net.Conn, error) {
		near, far := net.Pipe()
		go func() {
			io.ReadFull(far, make([]byte, len(upgradeRequest)))
			io.WriteString(far, upgradeResponse)
			relay, _ := startSession(yamux.Server, slowConn{far, dead}, nil)
			sessions <- relay
		}()
		return near, nil
	})
	t.Cleanup(func() {
		client.Close()
		time.Sleep(time.Minute) // for the relay's end to notice
	})
	return client, sessions
}

func TestShortAnswerDoesNotWaitBehindAnotherStreamsWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, sessions := slowLink(t, new(atomic.Bool))
		ask := func() net.Conn {
			conn, err := client.Open(t.Context(), member.Contact{})
			if err != nil {
				t.Fatal(err)
			}
			return conn
		}
		go io.Copy(io.Discard, ask())
		relay := <-sessions
		bulk, _ := relay.accept()
		go bulk.Write(make([]byte, 8<<20))
		time.Sleep(time.Second)

		started, question := time.Now(), ask()
		answer, _ := relay.accept()
		answer.Write([]byte{1})
		if _, err := question.Read(make([]byte, 1)); err != nil || time.Since(started) > 100*time.Millisecond {
			t.Errorf("the answer took %s: %v", time.Since(started), err)
		}
	})
}

func TestOnlyAnAttachmentOutlastsIdlenessAndNoneOutlastsSilence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var dead atomic.Bool
		client, sessions := slowLink(t, &dead)
		attach := func(id string) (Attachment, *session) {
			attachment, err := client.Attach(t.Context(), member.Contact{ID: id})
			if err != nil {
				t.Fatal(err)
			}
			return attachment, <-sessions
		}
		kept, keptEnd := attach("kept")
		released, releasedEnd := attach("released")
		released.Release()
		time.Sleep(2 * idleSession)
		if keptEnd.IsClosed() || !releasedEnd.IsClosed() {
			t.Errorf("closed: the kept one %v, the released one %v", keptEnd.IsClosed(), releasedEnd.IsClosed())
		}
		dead.Store(true)
		select {
		case <-kept.Ended:
		case <-time.After(keepAlive + deadAfter + time.Second):
			t.Error("a silent relay is still believed in")
		}
	})
}

func TestStreamThatNamesNobodyIsRefused(t *testing.T) {
	for _, start := range []string{"", "\x05abc", "\xff" + strings.Repeat("a", 255)} {
		if id, err := readTarget(strings.NewReader(start)); err == nil {
			t.Errorf("%q names %q", start, id)
		}
	}
}
