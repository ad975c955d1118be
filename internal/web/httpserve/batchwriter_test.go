package httpserve

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// batchWriterTo returns a BatchWriter with one answer in progress, that answer's request, and the viewer's end.
func batchWriterTo(t *testing.T, protoMajor int) (*BatchWriter, *http.Request, net.Conn) {
	near, far := net.Pipe()
	t.Cleanup(func() { far.Close() })
	b := NewBatchWriter(near)
	b.Begin()
	return b, (&http.Request{TLS: &tls.ConnectionState{}, ProtoMajor: protoMajor}).WithContext(b.In(t.Context())), far
}

func TestBatchWriterJoinsWritesUnlessAnotherAnswerIsLive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, r, viewer := batchWriterTo(t, 2)
		go func() {
			Cork(r, time.Time{}, func() error {
				io.WriteString(b, "a")
				io.WriteString(b, "b")
				b.Begin()
				io.WriteString(b, "live")
				b.End()
				io.WriteString(b, "c")
				io.WriteString(b, "d")
				return nil
			})
			io.WriteString(b, "after")
		}()
		var got []string
		started, buf := time.Now(), make([]byte, 100)
		for range 4 {
			n, _ := viewer.Read(buf)
			got = append(got, string(buf[:n]))
		}
		if !slices.Equal(got, []string{"ab", "live", "cd", "after"}) || time.Since(started) > 0 {
			t.Errorf("got %q after %v", got, time.Since(started))
		}
	})
}

func TestBatchWriterKeepsALargeWriteInOrder(t *testing.T) {
	b, r, viewer := batchWriterTo(t, 1)
	parts := []string{"head", strings.Repeat("x", largestCopied+1), strings.Repeat("y", batchSize+1), "tail"}
	go Cork(r, time.Time{}, func() error {
		for _, part := range parts {
			io.WriteString(b, part)
		}
		return nil
	})
	want := strings.Join(parts, "")
	got := make([]byte, len(want))
	if _, err := io.ReadFull(viewer, got); err != nil || string(got) != want {
		t.Errorf("the bytes differ: %v", err)
	}
}

func TestBatchWriterSendsWhatAWindowWaitsFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, r, viewer := batchWriterTo(t, 2)
		started := time.Now()
		for range 2 {
			window := make(chan struct{})
			go func() {
				viewer.Read(make([]byte, 1))
				close(window)
			}()
			Cork(r, time.Time{}, func() error {
				io.WriteString(b, "a")
				<-window
				return nil
			})
		}
		if waited := time.Since(started); waited != 2*longestHold {
			t.Errorf("two windows took %v", waited)
		}
	})
}

func TestBatchWriterGivesUpOnAStalledViewer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, r, _ := batchWriterTo(t, 2)
		err := Cork(r, time.Now().Add(time.Minute), func() error {
			_, err := io.WriteString(b, "a")
			return err
		})
		if _, later := io.WriteString(b, "b"); !errors.Is(err, os.ErrDeadlineExceeded) || later == nil {
			t.Errorf("got %v, then %v: nothing may follow a lost batch", err, later)
		}
	})
}
