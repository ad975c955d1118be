package coordinator

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"time"
)

func (m *machine) holdRun(video, rendition string, first, last int64) {
	m.hold(video, true)
	m.member.SetSummary(video, spanOf(video, rendition, first, last))
}

func (m *machine) find(q Query) Located {
	ctx, cancel := context.WithTimeout(context.Background(), 200*time.Millisecond)
	defer cancel()
	located, _ := m.member.Find(ctx, q)
	return located
}

// findsRun reports whether a look-up names a holder, with a run that ends at last.
func (m *machine) findsRun(holder *machine, video string, part Part, last int64) bool {
	got, named := m.find(Query{VideoID: video, Part: part}).Through[holder.id()]
	return named && got == last
}

func (m *machine) parentMachine() *machine {
	parents := m.campus.running(RoleParent)
	return parents[slices.IndexFunc(parents, func(p *machine) bool { return p.address() == m.member.Parent() })]
}

// neighbour adds a client under the same parent.
func (m *machine) neighbour() *machine {
	added := m.campus.add(RoleClient, 2)
	return added[slices.IndexFunc(added, func(n *machine) bool { return n.member.Parent() == m.member.Parent() })]
}

func wantNamed(c *campus, what string, located Located, want ...*machine) {
	c.Helper()
	if !slices.EqualFunc(located.Holders, want, func(h Holder, m *machine) bool { return h.ID == m.id() }) {
		c.Errorf("%s: got %+v, want %d holders", what, located, len(want))
	}
}

func TestFindNamesHoldersOfThePartFirst(t *testing.T) {
	inCampus(t, func(c *campus) {
		holder, requester := twoSides(c, 1) // its cache has the holder, as unknown
		unknown := requester.neighbour()
		unknown.hold("video", true)
		holder.holdRun("video", "720p", 0, 9)
		time.Sleep(50 * time.Millisecond)
		query := Query{VideoID: "video", Part: Part{"720p", 3}, Claim: &Claim{End: 1}}
		located := requester.find(query)
		wantNamed(c, "a held part", located, holder, unknown)
		if len(located.Through) != 1 || located.Through[holder.id()] != 9 || located.Claimed || !located.VideoHeld {
			c.Errorf("got %+v", located)
		}
		asked := c.leader().master.Lookups()
		if !requester.findsRun(holder, "video", Part{"720p", 7}, 9) || c.leader().master.Lookups() != asked {
			c.Error("the parent did not answer for the rest of the run")
		}
		wantNamed(c, "another rendition", requester.find(Query{VideoID: "video", Part: Part{"1080p", 3}}), unknown)
		wantNamed(c, "past the run", requester.find(Query{VideoID: "video", Part: Part{"720p", 10}}), unknown)
		holder.holdRun("video", "720p", 0, 10)
		time.Sleep(70 * time.Millisecond)
		if !requester.findsRun(holder, "video", Part{"720p", 10}, 10) {
			c.Error("the parent's cache hid a new part")
		}
		holder.hold("video", false)
		time.Sleep(time.Second)
		wantNamed(c, "after a removal", requester.find(query), unknown)
	})
}

func TestFindClaimsWhatNobodyHolds(t *testing.T) {
	inCampus(t, func(c *campus) {
		holder, first := twoSides(c, 1)
		second := first.neighbour()
		holder.holdRun("video", "720p", 0, 9)
		time.Sleep(time.Second)
		check := func(name string, position int64, follower *machine) {
			query := Query{VideoID: "video", Part: Part{"1080p", position}, Claim: &Claim{Key: KeyOf(name), End: 1}}
			if got := first.find(query); !got.Claimed || got.Leader != nil || len(got.Holders) > 0 {
				c.Errorf("%s: the first got %+v", name, got)
			}
			if got := follower.find(query); !got.Claimed || got.Leader == nil || got.Leader.ID != first.id() {
				c.Errorf("%s: the second got %+v", name, got)
			}
		}
		check("across parents", 0, holder)
		if part := (Part{"1080p", 0}); !first.find(Query{VideoID: "video", Part: part}).VideoHeld ||
			holder.find(Query{VideoID: "video", Part: part}).VideoHeld {
			c.Error("VideoHeld should count other members only")
		}
		c.leader().crash()
		check("as the master fails", 1, second)
		time.Sleep(silenceLimit)
		check("with no master", 2, second)
	})
}

// stateOf returns a leader whose members each hold "video", with the summary that summaryOf gives.
func stateOf(members int, summaryOf func(int) Summary) *leaderState {
	state, video := newLeaderState(slog.New(slog.DiscardHandler)), KeyOf("video")
	request := syncRequest{Address: "parent:1"}
	for i := range members {
		r := report{Member: fmt.Sprint(i), Address: "10.0.0.1:1", Digest: video, Added: []Key{video}}
		r.Summaries = map[Key]Summary{video: summaryOf(i)}
		r.SummaryDigest.toggleSummary(video, []byte(summaryOf(i).packed))
		request.Reports = append(request.Reports, r)
	}
	state.sync("parent", request)
	return state
}

func oneInMany(i int) Summary {
	switch {
	case i == 7:
		return spanOf("video", "rare", 0, 99)
	case i%10 == 0:
		return Summary{}
	}
	return spanOf("video", "audio", 0, 99).Union(spanOf("video", "common", 0, 40)).Union(spanOf("video", "common", 60, 99))
}

func lookupFor(part Part) lookupRequest {
	return lookupRequest{Video: KeyOf("video"), Part: new(part.hashed(KeyOf("video")))}
}

func TestOneHolderAmongAThousandIsFound(t *testing.T) {
	state := stateOf(1000, oneInMany)
	for range 20 {
		if got := state.lookup(lookupFor(Part{"rare", 50})); len(got.Holders) != maxNamed || got.Holders[0].ID != "7" || len(got.Through) != 1 {
			t.Fatalf("got %+v", got.Located)
		}
	}
}

// BenchmarkFind times a master's look-up of a part beside that of a whole video.
func BenchmarkFind(b *testing.B) {
	for _, holders := range []int{40, 1000, 10_000} {
		for _, rendition := range []string{"any", "common", "rare"} {
			b.Run(fmt.Sprintf("holders=%d/rendition=%s", holders, rendition), func(b *testing.B) {
				state, request := stateOf(holders, oneInMany), lookupFor(Part{rendition, 20})
				if rendition == "any" {
					request.Part = nil
				}
				for b.Loop() {
					state.lookup(request)
				}
			})
		}
	}
}

func TestSummariesSurviveFailures(t *testing.T) {
	inCampus(t, func(c *campus) {
		holder, requester := twoSides(c, 3)
		const videos = 2*maxSummariesAtOnce + 100
		for i := range videos {
			holder.holdRun(fmt.Sprint(i), "r", 0, int64(i))
		}
		asked := 0
		check := func(limit time.Duration, what string) {
			c.within(limit, what, func() bool {
				asked++ // a video that no parent has cached
				return requester.findsRun(holder, fmt.Sprint(asked), Part{"r", 0}, int64(asked))
			})
		}
		check(time.Second, "at first")
		c.leader().crash()
		check(6*time.Second, "after an election")

		// An update that the parent acknowledges, and cannot pass on.
		parent := holder.parentMachine()
		c.net.setCut(parent.host(), c.leader().host(), true)
		holder.holdRun("video", "r", 0, 5)
		time.Sleep(callTimeout + time.Second)
		c.net.heal()
		c.within(10*time.Second, "after a lost update", func() bool { return requester.findsRun(holder, "video", Part{"r", 0}, 5) })

		parent.crash()
		time.Sleep(silenceLimit)
		parent.start()
		check(time.Second, "after a move")
		holder.holdRun("video", "r", 0, 6)
		c.within(time.Second, "a change after a move", func() bool {
			return c.leader().master.leading.Load().lookup(lookupFor(Part{"r", 6})).Through[holder.id()] == 6
		})
	})
}

func TestDownloadCostsFewHeartbeats(t *testing.T) {
	inCampus(t, func(c *campus) {
		holder, requester := twoSides(c, 1)
		version := func() int64 {
			holder.member.mu.Lock()
			defer holder.member.mu.Unlock()
			return holder.member.version
		}
		const chunks = 600
		heartbeats := map[int64]bool{}
		for chunk := range int64(chunks) {
			holder.holdRun("video", "file", 0, chunk)
			time.Sleep(50 * time.Millisecond)
			heartbeats[version()] = true
		}
		if len(heartbeats) > chunks/10 {
			c.Errorf("%d chunks took %d heartbeats", chunks, len(heartbeats))
		}
		holder.member.SetSummary("video", spanOf("video", "file", 0, chunks).Union(spanOf("video", "file", 5000, 5000)))
		time.Sleep(2*batchGap + time.Millisecond)
		if !requester.findsRun(holder, "video", Part{"file", 5000}, 5000) {
			c.Error("a seek waited for the download's next report")
		}
	})
}

func TestPlayerIsNotLimitedAsOneWhoWalksTheDirectory(t *testing.T) {
	inCampus(t, func(c *campus) {
		_, requester := twoSides(c, 1)
		parent := requester.parentMachine().parent
		allowed := func(id string, video func(int) string) (n int) {
			for i := range claimBurst {
				if _, _, err := parent.lookupHere(caller{id: id}, &lookupRequest{Video: KeyOf(video(i)), Part: &hashedPart{}}); err == nil {
					n++
				}
			}
			return n
		}
		player, walker := allowed("player", func(int) string { return "video" }), allowed("walker", func(i int) string { return fmt.Sprint(i) })
		if player != claimBurst || walker != lookupBurst {
			c.Errorf("a player made %d look-ups, and a walker %d", player, walker)
		}
	})
}

func TestGatewayAnnouncesItsOwnPartsAndItsSpares(t *testing.T) {
	inCampus(t, func(c *campus) {
		_, requester := twoSides(c, 1)
		gateway, spare := c.add(RoleGateway, 1)[0], SpareID(KeyOf("film"))
		query := func(position int64) Located {
			time.Sleep(100 * time.Millisecond)
			return requester.find(Query{VideoID: "film", Part: Part{"r", position}})
		}
		gateway.holdRun("film", "r", 0, 4)
		gateway.hold(spare, true)
		wantNamed(c, "a spare that is unknown", query(50), gateway)
		gateway.member.SetSummary(spare, spanOf("film", "r", 5, 9))
		wantNamed(c, "in neither", query(50))
		if got := query(2); got.Through[gateway.id()] != 9 {
			c.Errorf("the two runs were not joined: %+v", got)
		}
		gateway.hold("film", false)
		wantNamed(c, "in the deleted copy", query(1))
		wantNamed(c, "in the spare", query(6), gateway)
	})
}

// The messages of the release before summaries, as far as these tests need them.
type (
	earlierReport struct {
		Member  string `json:"member,omitempty"`
		Address string `json:"address,omitempty"`
		Version int64  `json:"version"`
		Digest  Key    `json:"digest"`
		Added   []Key  `json:"added,omitempty"`
	}
	earlierLookup struct {
		requester
		Video Key `json:"video"`
	}
)

// reread passes a message through JSON, into another type.
func reread[To, From any](t *testing.T, message From) (to To) {
	t.Helper()
	text, err := json.Marshal(message)
	if err == nil {
		err = json.Unmarshal(text, &to)
	}
	if err != nil {
		t.Fatal(err)
	}
	return to
}

func TestReportThroughAnEarlierReleaseIsUnknown(t *testing.T) {
	state := stateOf(1, func(int) Summary { return spanOf("video", "r", 0, 9) })
	r := report{Member: "0", Address: "10.0.0.1:1", Version: 1, Digest: KeyOf("video")}
	r.SummaryDigest = KeyOf("what the member holds now")
	response := state.sync("earlier", syncRequest{Address: "parent:2", Reports: []report{reread[report](t, reread[earlierReport](t, r))}})
	if len(response.SendAll)+len(response.SendSummaries) > 0 {
		t.Errorf("an earlier parent was asked for more: %+v", response)
	}
	if got := state.lookup(lookupFor(Part{"r", 10})); len(got.Holders) != 1 || len(got.Through) > 0 {
		t.Errorf("the summary outlived the move: %+v", got.Located)
	}
}

// earlierMaster answers look-ups as the earlier release does, from a real master's directory.
func (c *campus) earlierMaster(master *machine) {
	state, rt := master.master.leading.Load(), newRouter(master.identity)
	route(rt, routeSync, parentRoles, func(_ context.Context, from caller, r syncRequest) (syncResponse, error) {
		for i := range r.Reports {
			r.Reports[i].summaryReport = summaryReport{}
		}
		r.Address = from.complete(r.Address)
		return state.sync(from.id, r), nil
	})
	route(rt, routeMasterLookup, parentRoles, func(_ context.Context, _ caller, r earlierLookup) (lookupResponse, error) {
		response := state.lookup(lookupRequest{requester: r.requester, Video: r.Video})
		return lookupResponse{Located{Found: response.Found}, response.position}, nil
	})
	master.stop()
	ctx, cancel := context.WithCancel(context.Background())
	listener := c.net.listen(master.address())
	go serve(ctx, rt, listener, slog.New(slog.DiscardHandler))
	master.stop = cancel
}

func TestFindWorksUnderAnEarlierMaster(t *testing.T) {
	inCampus(t, func(c *campus) {
		far, requester := twoSides(c, 1)
		near := requester.neighbour()
		c.earlierMaster(c.leader())
		far.holdRun("video", "720p", 0, 9)
		near.holdRun("video", "480p", 0, 9)
		time.Sleep(2 * heartbeatEvery)
		located := requester.find(Query{VideoID: "video", Part: Part{"1080p", 0}})
		wantNamed(c, "a part that its own client lacks", located, far)
		if len(located.Through) > 0 || !located.VideoHeld || !requester.findsRun(near, "video", Part{"480p", 0}, 9) {
			c.Errorf("got %+v", located)
		}
		if got := requester.find(Query{VideoID: "other", Part: Part{"r", 0}, Claim: &Claim{End: 1}}); got.Claimed {
			c.Error("a claim that the master ignored was reported as made")
		}
	})
}

func TestCachedHolderIsDroppedWhenItStopsUploading(t *testing.T) {
	inCampus(t, func(c *campus) {
		holder, requester := twoSides(c, 1)
		holder.member.SetUploading(false)
		c.within(2*syncEvery, "the other parent to stop naming it", func() bool { return !requester.finds(holder, "video") })
	})
}
