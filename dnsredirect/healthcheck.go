package dnsredirect

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// loadHeader is where the answer to an HTTP check reports its server's load, as a count of connections.
const loadHeader = "Potluck-Load"

const (
	// A silent target is dropped after at most checksToTurn+1 rounds.
	checkEvery   = time.Second
	checkTimeout = time.Second
	checksToFlip = 2

	maxChecksAtOnce     = 256
	maxCheckHeaderBytes = 16 << 10
)

// check is a parsed Record.Check. It has no port if there is none, and no path if it is TCP.
type check struct {
	port uint16
	path string
}

var checkForm = regexp.MustCompile(`^(?i:(tcp|http)):(\d+)(/\S*)?$`)

func parseCheck(text string) (check, error) {
	if text == "" {
		return check{}, nil
	}
	if parts := checkForm.FindStringSubmatch(text); parts != nil {
		port, portErr := strconv.ParseUint(parts[2], 10, 16)
		_, pathErr := url.Parse("http://host" + parts[3])
		if portErr == nil && pathErr == nil && port != 0 && strings.EqualFold(parts[1], "http") == (parts[3] != "") {
			return check{uint16(port), parts[3]}, nil
		}
	}
	return check{}, fmt.Errorf("%q is not a health check: write tcp:PORT or http:PORT/PATH, such as tcp:443", text)
}

// probe is one check of one address. Records that have it in common share its health.
type probe struct {
	check
	address netip.Addr
}

// prober is probe.run, or a stand-in that needs no socket.
type prober func(probe, context.Context) (load int64, err error)

var checkTransport = &http.Transport{DisableKeepAlives: true, MaxResponseHeaderBytes: maxCheckHeaderBytes}

func (p probe) run(ctx context.Context) (load int64, err error) {
	address := netip.AddrPortFrom(p.address, p.port).String()
	if p.path == "" {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		if err == nil {
			conn.Close()
		}
		return 0, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+p.path, nil)
	if err != nil {
		return 0, err
	}
	response, err := checkTransport.RoundTrip(request)
	if err != nil {
		return 0, err
	}
	response.Body.Close()
	if response.StatusCode/100 != 2 {
		return 0, fmt.Errorf("%s answered %d", request.URL, response.StatusCode)
	}
	reported, _ := strconv.ParseUint(response.Header.Get(loadHeader), 10, 31) // none counts as idle
	return int64(reported), nil
}

// health is what the checks have shown. A new target is up, so that a new record works at once.
type health struct {
	down    atomic.Bool
	problem atomic.Pointer[string]
	load    atomic.Int64
	// sent counts the clients sent there since the load was reported, or all would go to one target.
	sent atomic.Int64

	// These belong to the checker.
	checked bool
	streak  int
}

func (h *health) estimatedLoad() int64 { return h.load.Load() + h.sent.Load() }

// observe reports whether the target went down or came back. The first check is believed at once.
func (h *health) observe(load int64, err error) (flipped bool) {
	if err != nil {
		h.problem.Store(new(err.Error()))
	} else {
		h.load.Store(load)
		h.sent.Store(0)
	}
	h.streak++
	failed := err != nil
	if failed == h.down.Load() {
		h.streak = 0
	} else if !h.checked || h.streak >= checksToFlip {
		flipped = true
		h.down.Store(failed)
		h.streak = 0
	}
	h.checked = true
	return flipped
}

func (s *Server) runHealthChecks(ctx context.Context, run prober) {
	for {
		began := time.Now()
		var round errgroup.Group
		round.SetLimit(maxChecksAtOnce)
		for p, h := range s.table.Load().healths {
			round.Go(func() error {
				s.checkOnce(ctx, run, p, h)
				return nil
			})
		}
		round.Wait()
		if !s.changed.Wait(ctx, checkEvery-time.Since(began)) {
			return
		}
	}
}

func (s *Server) checkOnce(ctx context.Context, run prober, p probe, h *health) {
	limited, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	load, err := run(p, limited)
	if ctx.Err() != nil {
		return
	}
	flipped := h.observe(load, err)
	switch {
	case flipped && err != nil:
		s.options.Log.Warn("a target is left out of the answers", "address", p.address, "cause", err)
	case flipped:
		s.options.Log.Info("a target is back in the answers", "address", p.address)
	}
}
