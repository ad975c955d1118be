package httpcache_test

import (
	"fmt"
	"log/slog"
	"net/http"
	"path"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/cache/gate"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/member"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// packager is a live origin that ignores ranges and states no length.
type packager struct {
	*site
	// A broadcast has its own bytes under the same names.
	broadcast, first, end atomic.Int32
	etags                 bool
	// hold, if set, keeps a segment's second half back until it is closed.
	hold atomic.Pointer[chan struct{}]
}

var immutable = withRules(configs.HostRule{Host: lab.SiteHost, Immutable: true, TokenPattern: []string{`_w\d+`}})

func newPackager(t *testing.T, etags bool) *packager {
	p := &packager{site: newSite(New(t)), etags: etags}
	p.end.Store(6)
	p.handle("/live/", func(w http.ResponseWriter, r *http.Request) {
		name := path.Base(r.URL.Path)
		session := regexp.MustCompile(`_w\d+`).FindString(name)
		w.Header().Set("Cache-Control", "no-cache")
		if strings.HasSuffix(name, ".m3u8") {
			w.Header().Set("Cache-Control", "no-store")
			fmt.Fprint(w, playlist("media"+session+"_", int(p.first.Load()), int(p.end.Load())))
			return
		}
		if session == "_w403" || r.Method != http.MethodGet && !etags {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		var n int
		fmt.Sscanf(strings.Replace(name, session, "", 1), "media_%d.ts", &n)
		w.Header().Set("Content-Type", "video/mp2t")
		if etags {
			w.Header().Set("Etag", fmt.Sprintf(`"%d-%d"`, p.broadcast.Load(), n))
		}
		if r.Method == http.MethodGet {
			data := Slice(p.file("", n).Content, 0, segmentSize)
			w.Write(data[:segmentSize/2])
			if hold := p.hold.Load(); hold != nil {
				<-*hold
			}
			w.Write(data[segmentSize/2:])
		}
	})
	return p
}

func (p *packager) file(session string, n int) File {
	return File{URL: fmt.Sprint(siteURL, "/live/media", session, "_", n, ".ts"), Content: lab.Noise(uint64(1000*int(p.broadcast.Load())+n), segmentSize)}
}

func (p *packager) watch(client *Client, session string, first, end int) Served {
	client.Get(siteURL + "/live/chunklist" + session + ".m3u8")
	return client.Measure(func() {
		for n := first; n < end; n++ {
			client.Download(p.file(session, n))
		}
	})
}

func TestSegmentsOfUnstatedLengthCostALaterViewerOne(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		etags    bool
		rule     func(*configs.Client)
		ann, bob string
		opened   int
	}{
		"with a validator":          {true, noRule, "", "", 6},
		"immutable":                 {false, immutable, "", "", 6},
		"immutable, with a session": {false, immutable, "_w1", "_w2", 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPackager(t, c.etags)
			ann, bob := p.Client("ann", c.rule), p.Client("bob", c.rule)
			p.watch(ann, c.ann, 0, 6)
			p.Announced(1)
			wantOpened(t, bob, ann, c.opened)
			before := p.mediaSent()

			Equal(t, "the second viewer", p.watch(bob, c.bob, 0, 6), Served{Origin: segmentSize, Peer: 5 * segmentSize})
			Equal(t, "bytes that the origin sent", p.mediaSent()-before, segmentSize)
			Equal(t, "another device there", p.watch(device(t, bob, 2), c.bob, 0, 6), Served{Origin: segmentSize, Disk: 5 * segmentSize})
			p.watch(bob, "_w403", 0, 0)
			Equal(t, "a session that the origin refuses", bob.Get(p.file("_w403", 3).URL).StatusCode, 403)
		})
	}
}

func TestViewerAtTheLiveEdgeWaitsForTheMemberThatAskedFirst(t *testing.T) {
	t.Parallel()
	p := newPackager(t, false)
	ann, bob := p.Client("ann", immutable, patient), p.Client("bob", immutable, patient)
	p.watch(ann, "_w1", 5, 6)
	p.Announced(1)
	p.watch(bob, "_w2", 5, 6)
	p.end.Store(7)
	hold := make(chan struct{})
	p.hold.Store(&hold)

	var watching sync.WaitGroup
	watching.Go(func() { p.watch(ann, "_w1", 6, 7) })
	Eventually(t, "the first request", func() bool { return len(p.asked("_6.ts")) == 1 })
	watching.Go(func() { Equal(t, "the follower", p.watch(bob, "_w2", 6, 7), Served{Peer: segmentSize}) })
	time.Sleep(100 * time.Millisecond) // a follower that comes later still finds the segment
	close(hold)
	watching.Wait()
	Equal(t, "requests for the segment", len(p.asked("_6.ts")), 1)
}

func patient(c *configs.Client) { c.PeerPatience = configs.Duration(5 * time.Second) }

func TestRestartedBroadcastIsNotReplayedFromAMember(t *testing.T) {
	t.Parallel()
	for _, session := range []string{"", "_w1"} {
		p := newPackager(t, false)
		p.watch(p.Client("ann", immutable), session, 0, 6)
		p.Announced(1)
		p.broadcast.Add(1)
		Equal(t, "the new broadcast", p.watch(p.Client("bob", immutable), session, 0, 6), Served{Origin: 6 * segmentSize})
	}
}

func TestAnalyticsCookieCostsALiveStreamOneCheck(t *testing.T) {
	t.Parallel()
	p := newPackager(t, false)
	watch := func(name string) Served {
		client := sending(p.Client(name, immutable), "Cookie", "_ga="+name)
		p.watch(client, "", 0, 1)
		Eventually(t, "the check", func() bool { return client.Store.Videos()[0].Shared })
		return p.watch(client, "", 1, 6)
	}
	watch("ann")
	p.Announced(1)
	Equal(t, "the second viewer, after one segment", watch("bob"), Served{Peer: 5 * segmentSize})
	Equal(t, "requests for segments", len(p.asked(".ts")), 6+1+2)
}

func TestRefusedMemberLearnsNoKeyOfALiveTrack(t *testing.T) {
	t.Parallel()
	p := newPackager(t, false)
	ann, snoop := p.Client("ann", immutable), p.Client("snoop")
	p.watch(ann, "_w1", 0, 6)
	p.Announced(1)
	peers := peer.NewClient(snoop.Identity, nil, slog.New(slog.DiscardHandler))
	resource := func(n int) string { return p.file(configs.TokenPart, n).URL }
	ask := func(anchor int, sample []byte) peer.Latest {
		question := peer.LatestQuestion{Resource: resource(5), Span: fetch.Span{End: mib}, Anchor: resource(anchor), Key: gate.FromSample(0, sample)}
		latest, err := peers.AskLatest(t.Context(), member.Contact{ID: ann.Identity.ID(), Address: ann.PeerAddress}, question)
		Check(t, err)
		Equal(t, "the length", latest.Length, segmentSize)
		return latest
	}
	middle := func(n int) []byte { return Slice(p.file("", n).Content, segmentSize/2, segmentSize/2+kib) }
	for what, latest := range map[string]peer.Latest{
		"no key": ask(4, nil), "the anchor's start": ask(4, Slice(p.file("", 4).Content, 0, kib)),
		"another segment's key": ask(4, middle(3)), "an anchor that is not held": ask(9, middle(9)),
	} {
		Equal(t, "what "+what+" reveals", fmt.Sprint(latest.Name, latest.Key.Valid(), latest.Proved), "false false")
	}
	allowed := ask(4, middle(4))
	Equal(t, "a viewer who has had the anchor", allowed.Proved && allowed.Key.Matches(gate.FromSample(0, middle(5))), true)
}

func TestPublicSegmentOpensNoGatedOneOfItsTrack(t *testing.T) {
	t.Parallel()
	p := newPackager(t, false)
	p.handle("/live/media_5.ts", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Api-Key") == "" {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		w.Write(Slice(p.file("", 5).Content, 0, segmentSize))
	})
	ann, guest := p.Client("ann", immutable), p.Client("guest", immutable)
	p.watch(ann, "", 4, 5)
	p.watch(sending(ann, "X-Api-Key", "SECRET"), "", 5, 6)
	p.Announced(1)
	p.watch(guest, "", 4, 5)
	Equal(t, "the segment after the preview", guest.Get(p.file("", 5).URL).StatusCode, 403)
}
