package proxy

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/certs"
)

func TestSilentProxyIsBypassedSoonAndUsedAgainOnItsReturn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var onCampus atomic.Bool
		f := &fallback{dial: func(context.Context) (net.Conn, error) {
			if !onCampus.Load() {
				time.Sleep(dialTimeout)
				return nil, errors.New("timed out")
			}
			conn, _ := net.Pipe()
			return conn, nil
		}}
		started := time.Now()
		if _, err := f.connect(t.Context()); !errors.Is(err, errRouteChanged) || time.Since(started) != proxyWait || f.bypassed() == nil {
			t.Fatalf("after %s: %v", time.Since(started), err)
		}

		// The campus drops direct traffic in silence.
		direct := make(chan error)
		go func() {
			_, err := f.dialDirect(t.Context(), f.bypassed(), func(ctx context.Context) (net.Conn, error) {
				<-ctx.Done()
				return nil, ctx.Err()
			})
			direct <- err
		}()
		onCampus.Store(true)
		time.Sleep(proxyRecheck + time.Millisecond)
		f.bypassed()
		if err := <-direct; !errors.Is(err, errRouteChanged) || f.bypassed() != nil {
			t.Errorf("the direct dial ended with %v", err)
		}
		time.Sleep(dialTimeout)
	})
}

func TestExemptionLapsesAndMayBeForOneDevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all := newExemptions()
		ann, bob := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")
		all.add(exemption{target: "A.test:443"}, "", time.Minute)
		all.add(exemption{"b.test:443", ann}, "", time.Hour)
		if !all.covers("a.test:443", bob) || !all.covers("b.test:443", ann) || all.covers("b.test:443", bob) || all.covers("a.test:8443", ann) {
			t.Error("the wrong connections are exempt")
		}
		time.Sleep(time.Minute)
		if all.covers("a.test:443", bob) || !all.lapsed("a.test:443") || !all.covers("b.test:443", ann) {
			t.Error("the wrong exemption lapsed")
		}
	})
}

func TestTunnelOfAPauseEndsAfterItOnceIdle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca, err := certs.NewMachine(t.TempDir(), []string{"a.test"})
		if err != nil {
			t.Fatal(err)
		}
		resumes := time.Now().Add(time.Minute)
		s := &Server{options: Options{CA: ca, Paused: func() bool { return time.Now().Before(resumes) }}}
		near, origin := net.Pipe()
		tunnel := s.closeAfterPause(near)
		go func() {
			time.Sleep(time.Minute - time.Second)
			for range 60 {
				io.WriteString(origin, "x")
				time.Sleep(time.Second)
			}
		}()
		io.CopyN(io.Discard, tunnel, 30)
		time.Sleep(time.Minute) // a player that takes nothing for now
		rest, _ := io.Copy(io.Discard, tunnel)
		if idle := time.Since(resumes) - 2*time.Minute; rest != 30 || idle > 2*quietFor {
			t.Errorf("%d more bytes came, and it closed after %s idle", rest, idle)
		}
	})
}

func TestBodyCanBeSentAgainUpToALimit(t *testing.T) {
	for size, rewinds := range map[int]bool{maxRewind: true, maxRewind + 1: false} {
		text := strings.Repeat("x", size-1) + "y"
		r, finish := makeRewindable(&http.Request{Body: io.NopCloser(strings.NewReader(text))})
		io.CopyN(io.Discard, r.Body, 10)
		r.Body.Close()
		second, _ := r.GetBody()
		if got, err := io.ReadAll(second); string(got) != text || err != nil {
			t.Errorf("the second copy has %d of %d bytes: %v", len(got), size, err)
		}
		if _, err := r.Body.Read(make([]byte, 1)); err == nil {
			t.Error("the first copy can still be read")
		}
		if _, err := r.GetBody(); (err == nil) != rewinds {
			t.Errorf("after %d bytes: %v", size, err)
		}
		finish()
	}
}
