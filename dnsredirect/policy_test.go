package dnsredirect

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
)

const a, b, c = "192.0.2.1", "192.0.2.2", "192.0.2.3"

// turns spells the next n answers with a letter for each.
func turns(t testing.TB, s *Server, n int) (letters string) {
	for range n {
		letters += strings.NewReplacer(a, "a", b, "b", c, "c").Replace(addressFor(t, s, local, "video.test"))
	}
	return letters
}

// fleet stands in for the targets' health checks, in virtual time.
type fleet struct{ behaviours sync.Map }

type behaviour func(context.Context) (load int64, err error)

func refuses(context.Context) (int64, error) { return 0, errors.New("connection refused") }

func hangs(ctx context.Context) (int64, error) {
	<-ctx.Done()
	return 0, ctx.Err()
}

func reports(load int64) behaviour { return func(context.Context) (int64, error) { return load, nil } }

func (f *fleet) set(address string, does behaviour) { f.behaviours.Store(address, does) }

func checked(t *testing.T, s *Server) *fleet {
	f := &fleet{}
	go s.runHealthChecks(t.Context(), func(p probe, ctx context.Context) (int64, error) {
		does, _ := f.behaviours.LoadOrStore(p.address.String(), reports(0))
		return does.(behaviour)(ctx)
	})
	synctest.Wait()
	return f
}

func withCheck(r Record) Record {
	r.Check = "http:80/healthz"
	return r
}

func TestTurnsFollowThePolicyFromTheNextQuery(t *testing.T) {
	s := newServer(t, Options{}, record("video.test", RoundRobin, a, b, c))
	equal(t, "round robin", turns(t, s, 6), "abcabc")
	weighted := record("video.test", Weighted, a, b, c)
	weighted.Targets[0].Weight, weighted.Targets[1].Weight = 3, 2
	must(t, s.SetRecords([]Record{weighted}))
	equal(t, "weighted", turns(t, s, 12), "abacbaabacba")
	must(t, s.SetRecords([]Record{record("video.test", Failover, c, a)}))
	equal(t, "failover", turns(t, s, 3), "ccc")

	equal(t, "a bad list is refused", s.SetRecords([]Record{record("video.test", "random", a)}) != nil, true)
	equal(t, "after it", turns(t, s, 1), "c")
}

func TestLeastLoadedEvensOutReportedLoads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newServer(t, Options{}, withCheck(record("video.test", LeastLoaded, a, b)))
		targets := checked(t, s)
		targets.set(a, reports(14))
		targets.set(b, reports(10))
		time.Sleep(checkEvery * 3 / 2)
		equal(t, "answers", turns(t, s, 8), "bbbbabab")
	})
}

func TestDeadTargetLeavesWithinFiveSecondsAndComesBack(t *testing.T) {
	for _, death := range []behaviour{refuses, hangs} {
		for phase := time.Millisecond; phase < checkEvery; phase += 333 * time.Millisecond {
			synctest.Test(t, func(t *testing.T) {
				s := newServer(t, Options{}, withCheck(record("video.test", Failover, a, b)))
				targets := checked(t, s)
				time.Sleep(phase)
				targets.set(a, death)
				time.Sleep(checkEvery)
				equal(t, "after one failed check", turns(t, s, 1), "a")
				time.Sleep(2 * time.Second)
				equal(t, "three seconds after its death", turns(t, s, 1), "b")

				must(t, s.SetRecords([]Record{withCheck(record("video.test", All, a, b))}))
				equal(t, "after a change of policy", turns(t, s, 1), "b")
				targets.set(a, reports(0))
				time.Sleep(3 * time.Second)
				equal(t, "after its return", turns(t, s, 1), "a b")
			})
		}
	}
}

func TestClientsGetTheRealAnswerWhileNoGatewayIsHealthy(t *testing.T) {
	if testing.Short() {
		t.Skip("not in the short tier")
	}
	var sick atomic.Bool
	sick.Store(true)
	gateway := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if w.Header().Set(loadHeader, "7"); sick.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}))
	defer gateway.Close()
	r := record("video.test", LeastLoaded, local)
	r.Check = fmt.Sprintf("http:%d/healthz", gateway.Listener.Addr().(*net.TCPAddr).Port)
	s := newServer(t, Options{Upstreams: startUpstream(t, realWorld).list()}, r)
	address := serve(t, s)
	ask := func() *dns.Msg { return send(t, "udp", address, query("video.test", dns.TypeA)) }

	eventually(t, "the real answer", func() bool { return gist(ask()) == realAddress })
	equal(t, "its TTL", ask().Answer[0].Header().Ttl, defaultTTL)
	sick.Store(false)
	eventually(t, "the gateway", func() bool { return gist(ask()) == local })
	equal(t, "its load", s.Records()[0].Loads[netip.MustParseAddr(local)], 7)
}

func TestSubnetPolicyBelievesOnlyTrustedResolvers(t *testing.T) {
	r := record("video.test", BySubnet, a, b, c)
	r.Targets[0].Subnets, r.Targets[1].Subnets = ranges("10.1.0.0/16"), ranges("10.1.2.0/24", "2001:db8:2::/48")
	s := newServer(t, Options{Allow: ranges("10.0.0.0/8"), TrustECS: ranges("10.9.0.53/32")}, r)
	for client, want := range map[string]string{"10.1.1.1": a, "10.1.2.1": b, "10.2.0.1": c} {
		equal(t, client, addressFor(t, s, client, "video.test"), want)
	}
	for _, q := range []struct{ source, subnet, want, echo string }{
		{"10.9.0.53", "10.1.2.0/24", b, "[10.1.2.0/24/24]"},
		{"10.9.0.53", "2001:db8:2::/56", b, "[[2001:db8:2::]/56/56]"},
		{"10.9.0.53", "0.0.0.0/0", c, "[0.0.0.0/0/0]"},
		{"10.1.1.1", "10.1.2.0/24", a, "[]"},
	} {
		reply := askAs(t, s, q.source, withSubnet(query("video.test", dns.TypeA), q.subnet))
		equal(t, q.source+" for "+q.subnet, gist(reply), q.want)
		equal(t, "the echo", fmt.Sprint(reply.IsEdns0().Option), q.echo)
	}
	must(t, s.SetRecords([]Record{record("video.test", All, a)}))
	reply := askAs(t, s, "10.9.0.53", withSubnet(query("video.test", dns.TypeA), "10.1.2.0/24"))
	equal(t, "the echo when all get one answer", fmt.Sprint(reply.IsEdns0().Option), "[10.1.2.0/24/0]")
}

func TestStickySpreadsClientsAndMovesOnlyThoseOfALostTarget(t *testing.T) {
	options := Options{Allow: ranges("10.0.0.0/8")}
	three, two := newServer(t, options, record("*.video.test", Sticky, a, b, c)), newServer(t, options, record("*.video.test", Sticky, b, a))
	shares := map[string]int{}
	for i := range 900 {
		client := fmt.Sprintf("10.0.%d.%d", i/250, i%250)
		before := addressFor(t, three, client, "page.video.test")
		if shares[before]++; before != c {
			equal(t, client, addressFor(t, two, client, "media.video.test"), before)
		}
	}
	if min(shares[a], shares[b], shares[c]) < 250 {
		t.Errorf("uneven shares: %v", shares)
	}
}

func TestBadRecordsAreExplained(t *testing.T) {
	for want, spoil := range map[string]func(*Record){
		"is not a name":         func(r *Record) { r.Name = "https://video.test/" },
		"no policy":             func(r *Record) { r.Policy = "random" },
		"not a health check":    func(r *Record) { r.Check = "ping" },
		"from an HTTP check":    func(r *Record) { r.Policy = LeastLoaded },
		"TTL of -1":             func(r *Record) { r.TTL = -1 },
		"listed twice":          func(r *Record) { r.Targets[1] = r.Targets[0] },
		"ignore the weight":     func(r *Record) { r.Targets[0].Weight = 2 },
		"ignore the subnets":    func(r *Record) { r.Targets[0].Subnets = ranges("10.0.0.0/8") },
		"cannot connect to ::":  func(r *Record) { r.Targets[0].Address = netip.IPv6Unspecified() },
		"target has no address": func(r *Record) { r.Targets[0] = Target{} },
	} {
		r := record("video.test", All, a, b)
		spoil(&r)
		if _, err := r.Canonical(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzRecord(f *testing.F) {
	f.Add("*.Video.test.", "Round_Robin", "HTTP:80/healthz?x=1", 5)
	f.Add("bücher.test", "", "tcp:443", 0)
	f.Fuzz(func(t *testing.T, name, policy, check string, ttl int) {
		r := record(name, Policy(policy), a)
		r.Check, r.TTL = check, ttl
		once, err := r.Canonical()
		if err != nil {
			return
		}
		twice, err := once.Canonical()
		must(t, err)
		equal(t, "the canonical form of the canonical form", fmt.Sprint(twice), fmt.Sprint(once))
		equal(t, "its answer", addressFor(t, newServer(t, Options{}, r), local, strings.Replace(once.Name, "*", "x", 1)), a)
	})
}
