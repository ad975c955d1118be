package httpcache_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"mime"
	"mime/multipart"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	. "github.com/potluck-cache/potluck/test/labtest"
)

var (
	firstSeed = flag.Uint64("first-seed", 0, "the first seed of the differential test")
	seeds     = flag.Uint64("seeds", Seeds(2), "how many seeds the differential test runs")
)

const (
	mixesPerSeed    = 12
	requestsPerHost = 4
)

// What a peer holds before the viewer starts.
const (
	alone    = "alone"
	peerAll  = "all"
	peerPart = "part"
)

// piece is bytes that a viewer got, at the place in the file that the answer gave them.
type piece struct {
	start int64
	data  []byte
}

// outcome is what a viewer makes of an answer.
type outcome struct {
	pieces []piece
	cookie string
	err    error
}

func (o outcome) covers(start, end int64) bool {
	for _, p := range o.pieces {
		if p.start <= start && end <= p.start+int64(len(p.data)) {
			return true
		}
	}
	return start >= end
}

// request is sent anew, with a new link, each way.
type request struct {
	slice  int
	wanted [][2]int64
	header http.Header
}

func (h *quirkyHost) randomRequest(random *rand.Rand) request {
	a := random.Int64N(h.size - 10)
	b := a + 1 + random.Int64N(h.size-a-1)
	forms := []struct {
		ranges string
		wanted [][2]int64
	}{
		{"", [][2]int64{{0, h.size}}}, {"", [][2]int64{{0, h.size}}}, {"0-", [][2]int64{{0, h.size}}}, {"0-1", [][2]int64{{0, 2}}},
		{fmt.Sprint("0-", b), [][2]int64{{0, b + 1}}}, {fmt.Sprint(a, "-"), [][2]int64{{a, h.size}}}, {fmt.Sprint(a, "-", b), [][2]int64{{a, b + 1}}},
		{fmt.Sprint("-", b), [][2]int64{{h.size - b, h.size}}}, {fmt.Sprintf("0-9,%d-%d", a/2+20, b/2+20), [][2]int64{{0, 10}, {a/2 + 20, b/2 + 21}}},
	}
	form := forms[random.IntN(len(forms))]
	r := request{slice: random.IntN(2), wanted: form.wanted, header: http.Header{"Accept-Encoding": {"gzip"}, "Person": {fmt.Sprint(random.Int())}}}
	if form.ranges != "" {
		r.header.Set("Range", "bytes="+form.ranges)
		// With both quirks, how much comes direct would depend on which server answered.
		if tag := h.etag(random.Int64N(3)); tag != "" && random.IntN(4) == 0 && !(h.has(etagPerServer) && h.has(shortensRanges)) {
			r.header.Set("If-Range", tag)
		}
	}
	if random.IntN(3) == 0 {
		r.header.Set("Sec-Fetch-Dest", "video")
	}
	return r
}

func (h *quirkyHost) send(t *testing.T, via http.RoundTripper, r request) (o outcome) {
	link, _ := h.newLink(r.slice)
	out, err := http.NewRequestWithContext(t.Context(), http.MethodGet, link, nil)
	Check(t, err)
	out.Header = r.header.Clone()
	response, err := (&http.Client{Transport: via}).Do(out)
	if err != nil {
		return outcome{err: err}
	}
	defer response.Body.Close()
	// A link for a browser's player, or for a short range, is taken to outlast the answer.
	if h.has(expiring) && r.header.Get("Sec-Fetch-Dest") == "" && (r.header.Get("Range") == "" || strings.HasSuffix(r.header.Get("Range"), "-")) {
		h.dead.Store(response.Request.URL.Query().Get("token"), true)
	}
	o.cookie = response.Header.Get("Set-Cookie")
	if o.pieces, o.err = piecesOf(response); o.err != nil {
		o.err = fmt.Errorf("%w (%s)", o.err, response.Header.Get("Cache-Status"))
	}
	return o
}

func piecesOf(response *http.Response) (pieces []piece, err error) {
	read := func(contentRange string, body io.Reader) (err error) {
		var p piece
		fmt.Sscanf(contentRange, "bytes %d-", &p.start)
		p.data, err = io.ReadAll(body)
		pieces = append(pieces, p)
		return err
	}
	body := io.Reader(response.Body)
	_, parameters, _ := mime.ParseMediaType(response.Header.Get("Content-Type"))
	switch {
	case response.StatusCode/100 != 2:
		return nil, fmt.Errorf("the status is %d", response.StatusCode)
	case response.Header.Get("Content-Encoding") == "gzip":
		if body, err = gzip.NewReader(body); err != nil {
			return nil, err
		}
	case parameters["boundary"] != "":
		for parts := multipart.NewReader(body, parameters["boundary"]); err == nil; {
			var part *multipart.Part
			if part, err = parts.NextPart(); err == io.EOF {
				return pieces, nil
			} else if err == nil {
				err = read(part.Header.Get("Content-Range"), part)
			}
		}
		return pieces, err
	}
	err = read(response.Header.Get("Content-Range"), body)
	return pieces, err
}

// differences returns how an outcome through Potluck falls short of the direct one, or "".
func (h *quirkyHost) differences(r request, direct, through outcome) string {
	if through.err != nil {
		return through.err.Error()
	}
	for _, p := range direct.pieces {
		for _, want := range r.wanted {
			if !through.covers(max(p.start, want[0]), min(p.start+int64(len(p.data)), want[1])) {
				return fmt.Sprintf("it lacks some of %d", want)
			}
		}
	}
	return ""
}

// spentOnASample is the one failure that docs/fallbacks.md allows. The link went on a sample because
// everything seemed to be held, and the sample then showed that what is held is not this.
func (h *quirkyHost) spentOnASample() bool { return h.has(singleUse) && h.has(etagPerServer, wideRule) }

// comparison is one campus, and a browser with no proxy, before the same hosts.
type comparison struct {
	t               *testing.T
	campus          *Campus
	direct          http.RoundTripper
	holder          *Client
	viewers         map[string]*Client
	compared, spent int
}

func newComparison(t *testing.T, hosts []*quirkyHost) *comparison {
	campus := New(t)
	sloppy := serveBeside(t, campus.Origin, func(l net.Listener) net.Listener { return sloppyListener{l} })
	unverified, root := serveUnverifiable(t, campus.Origin)
	settings := func(c *configs.Client) {
		c.CacheHost, c.ConnectTo = []string{"*.test"}, []string{":80:" + sloppy, "*.odd.test:443:" + unverified, ":443:" + campus.Origin.TLSAddress}
		for _, h := range hosts {
			if h.has(wideRule) {
				c.Rules = append(c.Rules, configs.HostRule{Host: h.name, TokenQuery: []string{"*"}})
			} else if h.has(signed, singleUse, expiring) {
				c.Rules = append(c.Rules, configs.HostRule{Host: h.name, TokenQuery: []string{"token"}})
			}
		}
	}
	browser := func(client *Client) *Client {
		client.Viewer.Transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(root)
		return campus.TrustOrigin(client)
	}
	member := browser(campus.Client("viewer", settings))
	loner := browser(Alone(t).Client("viewer", settings, func(c *configs.Client) { c.UpstreamCA = campus.OriginCAFile() }))

	// Go's client cannot read the sloppy line, so the direct one meets the same server without it.
	direct := member.Viewer.Transport.Clone()
	direct.Proxy = nil
	direct.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		target := campus.Origin.TLSAddress
		if strings.HasSuffix(address, ":80") {
			target = campus.Origin.PlainAddress
		} else if strings.HasSuffix(address, ".odd.test:443") {
			target = unverified
		}
		return new(net.Dialer).DialContext(ctx, network, target)
	}
	t.Cleanup(direct.CloseIdleConnections)
	return &comparison{
		t: t, campus: campus, direct: direct, holder: browser(campus.Client("holder", settings)),
		viewers: map[string]*Client{alone: loner, peerAll: member, peerPart: member},
	}
}

// fillPeer has the holder fetch all of a file, or a random part, and waits until the campus knows.
func (c *comparison) fillPeer(h *quirkyHost, holds string, random *rand.Rand) {
	r := request{header: http.Header{}}
	if holds == peerPart {
		start := random.Int64N(2) * random.Int64N(h.size/2)
		r.header.Set("Range", fmt.Sprint("bytes=", start, "-", start+random.Int64N(h.size/2)))
	}
	before := len(c.holder.Store.Videos())
	Check(c.t, h.send(c.t, c.holder.Viewer.Transport, r).err)
	if videos := c.holder.Store.Videos(); len(videos) > before && videos[0].Shared {
		Eventually(c.t, "the holder to be named", func() bool {
			time.Sleep(20 * time.Millisecond) // under the limit on look-ups
			found, _ := c.viewers[holds].Member.Lookup(c.t.Context(), videos[0].ID, nil)
			return len(found.Holders) > 0
		})
	}
}

func (c *comparison) compare(h *quirkyHost, holds string, random *rand.Rand) {
	through := c.viewers[holds].Viewer.Transport
	if h.has(uploadedLate) {
		h.send(c.t, through, request{header: http.Header{}})
		h.uploaded.Store(true)
	}
	if holds != alone {
		c.fillPeer(h, holds, random)
	}
	excusable := h.spentOnASample()
	for range requestsPerHost {
		r := h.randomRequest(random)
		want, got := h.send(c.t, c.direct, r), h.send(c.t, through, r)
		Check(c.t, want.err)
		c.compared++
		what := fmt.Sprintf("%s %v, %d bytes, slice %d, %v", h.name, h.quirks, h.size, r.slice, r.header)
		for _, p := range got.pieces {
			if !bytes.Equal(p.data, Slice(h.content(r.slice), p.start, p.start+int64(len(p.data)))) {
				c.t.Fatalf("%s: wrong bytes from %d", what, p.start)
			}
		}
		if got.cookie != "" && got.cookie != want.cookie {
			c.t.Errorf("%s: another's cookie", what)
		}
		if got.err != nil && excusable {
			excusable = false // once is all that it may happen
			c.spent++
			got = h.send(c.t, through, r)
		}
		if difference := h.differences(r, want, got); difference != "" {
			c.t.Errorf("%s: %s", what, difference)
		}
	}
}

func TestWhateverSucceedsDirectSucceedsThroughPotluck(t *testing.T) {
	Long(t)
	t.Parallel()
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 1))
			var hosts []*quirkyHost
			for i := range mixesPerSeed {
				quirks, size := randomQuirks(random), []int64{700, 40 * kib, 600 * kib, 600 * kib, 2500 * kib}[random.IntN(5)]+random.Int64N(999)
				for _, holds := range []string{alone, peerAll, peerPart} {
					h := &quirkyHost{name: fmt.Sprintf("%s.%d.test", holds, i), quirks: quirks, size: size}
					if h.has(unverifiable) {
						h.name = strings.Replace(h.name, ".test", ".odd.test", 1)
					}
					hosts = append(hosts, h)
				}
			}
			c := newComparison(t, hosts)
			for _, h := range hosts {
				c.campus.Origin.Mux.Handle(h.name+"/", h)
				holds, _, _ := strings.Cut(h.name, ".")
				c.compare(h, holds, random)
			}
			member := c.viewers[peerAll]
			t.Logf("%d requests; %d spent their link on a sample; %d bytes came from a peer", c.compared, c.spent, member.Served(fetch.Peer))
			Equal(t, "the peer was used", member.Served(fetch.Peer) > 0, true)
			Equal(t, "failed audits", Metric(t, member.Dir, `potluck_audits_total{result="failed"}`), 0)
		})
	}
}
