package youtube_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/demo/ytwire"
	"github.com/potluck-cache/potluck/internal/media/mediaindex"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestSecondViewerPaysOnlyForTheFirstAnswer(t *testing.T) {
	Long(t)
	campus, video, client := seeded(t, lab.Script{})
	player := client.Open(video)
	first := step(t, player, "first-request")
	Equal(t, "the first answer is YouTube's own", string(first.Bytes), string(campus.YouTube.LastAnswer()))
	requests := campus.Origin.Requests()
	served := client.Measure(func() { Check(t, player.PlayToEnd(t.Context())) })
	Equal(t, "further requests to YouTube", campus.Origin.Requests(), requests)
	if served.Peer == 0 || served.Origin+served.Disk > 0 {
		t.Errorf("the rest should come from the neighbour: %+v", served)
	}
	if again := client.Play(video); again.Peer > 0 || again.Disk < video.Size()*8/10 {
		t.Errorf("a second viewing should come from disk: %+v", again)
	}
}

func TestSegmentsAreFetchedAheadOfThePlayhead(t *testing.T) {
	Long(t)
	_, video, client := seeded(t, lab.Script{})
	player := client.Open(video)
	step(t, player, "first-request")
	step(t, player, "cache")
	// The player has 20 s of 240, and 30 s more are due.
	Eventually(t, "the next half minute", func() bool {
		info, _ := client.Store.Video(video.ID)
		return info.Bytes > video.Size()*45/240
	})
}

func TestAdHoldKeepsItsLength(t *testing.T) {
	Long(t)
	const hold = 1500 * time.Millisecond
	campus, video, client := seeded(t, lab.Script{Hold: hold})
	player, started := client.Open(video), time.Now()
	held := step(t, player, "first-request")
	if !bytes.Equal(held.Bytes, campus.YouTube.LastAnswer()) || held.Backoff < hold-time.Second || held.Segments > 0 {
		t.Fatalf("the hold was changed: %+v", held)
	}
	// A player that ignores the hold gets nothing sooner, although a neighbour has it all.
	for player.BufferEnd() == 0 {
		exchange, err := player.StepNow(t.Context())
		Check(t, err)
		answeredBy(t, exchange, "interrupted")
		time.Sleep(50 * time.Millisecond)
	}
	if waited := time.Since(started); waited < hold {
		t.Errorf("media came after %s", waited)
	}
	step(t, player, "cache")
}

func TestPendingAttestationGrantsNothing(t *testing.T) {
	Long(t)
	_, video, client := seeded(t, lab.Script{Pending: 2})
	player := client.Open(video)
	for _, want := range []string{"first-request", "not-attested", "not-attested", "cache"} {
		step(t, player, want)
	}
}

func TestRefusedViewerGetsNothingFromTheCache(t *testing.T) {
	for name, refuse := range map[string]func(*lab.YouTube, string){"403": (*lab.YouTube).Refuse, "status 3": (*lab.YouTube).Revoke} {
		t.Run(name, func(t *testing.T) {
			campus, video, client := seeded(t, lab.Script{})
			client.Play(video) // now the bytes are on this very disk
			fresh, playing := client.Open(video), client.Open(video)
			step(t, playing, "first-request")
			step(t, playing, "cache")
			playing.Height = 144 // YouTube hears from it again
			for _, player := range []*lab.Player{fresh, playing} {
				refuse(campus.YouTube, player.URL)
				served := client.Measure(func() {
					for range 3 {
						if exchange, err := player.Step(t.Context()); err == nil || exchange.FromCache() {
							t.Error("a refused request was answered")
						}
					}
				})
				Equal(t, "bytes from the cache", served.Disk+served.Peer, 0)
			}
		})
	}
}

func TestOnePlaybacksGrantServesNoOther(t *testing.T) {
	Long(t)
	_, video, client := seeded(t, lab.Script{})
	player := client.Open(video)
	step(t, player, "first-request")
	step(t, player, "cache")
	client.Viewer.Header.Set("Cookie", "another=user")
	step(t, player, "first-request")
	client.Viewer.Header.Del("Cookie")
	player.URL = strings.Replace(player.URL, "sig=", "sig=forged", 1)
	if exchange, err := player.Step(t.Context()); err == nil || exchange.StatusCode != http.StatusForbidden {
		t.Errorf("a forged URL got %s", exchange.Status)
	}
}

func TestVideoNotProvedPublicNeverReachesAPeer(t *testing.T) {
	Long(t)
	campus := New(t)
	first, second := campus.Client("first"), campus.Client("second")
	for _, client := range []*Client{first, second} {
		client.Viewer.Header.Set("Cookie", lab.MemberCookie)
	}
	for name, kind := range map[string]lab.Kind{"unlisted": lab.Unlisted, "private": lab.Private, "members": lab.MembersOnly, "live": lab.Live, "drm": lab.DRM} {
		video := short(name)
		video.Kind = kind
		campus.YouTube.Add(video)
		first.Play(video)
		if kept := kind != lab.Live && kind != lab.DRM; kept {
			Check(t, first.AwaitStored(video))
		} else if _, held := first.Store.Video(video.ID); held {
			t.Errorf("%s was stored", name)
		}
		Equal(t, name+" bytes from a peer", second.Play(video).Peer+second.Watch(video).Peer, 0)
	}
	Equal(t, "bytes uploaded", first.Uploaded()+second.Uploaded(), 0)
	overview, err := campus.Master.Coordinator.Overview(t.Context())
	Check(t, err)
	Equal(t, "holdings in the directory", overview.Holdings, 0)

	// The same signed-in viewers do share a public video, after one check each.
	video := short("public")
	campus.YouTube.Add(video)
	first.Play(video)
	Check(t, errors.Join(first.AwaitStored(video), campus.AwaitAnnounced(1)))
	step(t, second.Open(video), "first-request")
	Eventually(t, "the check", func() bool { return strings.Contains(explain(t, second, "https://youtu.be/public"), "kept and shared") })
	if second.Play(video).Peer == 0 {
		t.Error("a public video was not shared")
	}
	Equal(t, "signed-out checks", campus.YouTube.SignedOutViews(video.ID), 2)
}

func TestSecretsAreNeverStoredOrLogged(t *testing.T) {
	Long(t)
	campus, video, client := seeded(t, lab.Script{Hold: time.Millisecond})
	client.Viewer.Header.Set("Cookie", lab.MemberCookie)
	player := client.Open(video)
	Check(t, player.PlayToEnd(t.Context()))
	client.Watch(video)
	everything := campus.Log() + explain(t, client, player.URL)
	Check(t, campus.Close())
	Check(t, filepath.WalkDir(campus.Dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			var data []byte
			data, err = os.ReadFile(path)
			everything += string(data)
		}
		return err
	}))
	contains(t, everything, video.Title)
	for _, secret := range []string{"-secret", "signed-o-", player.Nonce, "videoplayback"} {
		if strings.Contains(everything, secret) {
			t.Errorf("%q was kept", secret)
		}
	}
}

func TestRequestsThatOnlyYouTubeMayAnswer(t *testing.T) {
	Long(t)
	campus, video, client := seeded(t, lab.Script{})
	for _, number := range []ytwire.Field{ytwire.Nested(6), ytwire.Nested(18), ytwire.Nested(21), ytwire.Nested(24), ytwire.Nested(1000)} {
		player := client.Open(video)
		step(t, player, "first-request")
		player.Extra = ytwire.Message{number}
		Equal(t, "the answer", string(step(t, player, "special-request").Bytes), string(campus.YouTube.LastAnswer()))
		player.Extra = ytwire.Message{ytwire.Text(9999, "a field of tomorrow")}
		step(t, player, "cache")
		step(t, player, "cache")
	}
}

func TestUnknownShapesPassByteForByte(t *testing.T) {
	Long(t)
	campus, video, client := seeded(t, lab.Script{})
	player := client.Open(video)
	step(t, player, "first-request")
	echoed := "rr9---sn-lab.googlevideo.com"
	campus.Origin.Mux.HandleFunc(echoed+"/", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", ytwire.ContentType)
		var request bytes.Buffer
		request.ReadFrom(r.Body)
		fmt.Fprint(w, r.Method, r.URL.RequestURI(), request.String())
	})
	url := strings.Replace(player.URL, lab.MediaHost, echoed, 1)
	for _, c := range []struct{ method, url, body string }{
		{"POST", url, "\xff not protobuf"},
		{"POST", url, strings.Repeat("\x08\x01", sabr.MaxRequest)},
		{"PUT", url, "\x0a\x00"},
		{"OPTIONS", url, ""},
		{"POST", url + "&probe=1", "\x0a\x00"},
		{"POST", url + "&sq=4;x=%zz", "\x0a\x00"},
		{"POST", strings.Replace(url, "videoplayback", "initplayback", 1), "onesie"},
	} {
		reply := client.Do(c.method, c.url, []byte(c.body))
		if _, uri, _ := strings.Cut(c.url, echoed); string(reply.Bytes) != c.method+uri+c.body || reply.Err != nil {
			t.Errorf("%s %.20q was changed: %v", c.method, c.body, reply.Err)
		}
	}
}

// inFirstSegment changes the header of an answer's first media segment.
func inFirstSegment(fields ...ytwire.Field) func([][]byte) [][]byte {
	return func(parts [][]byte) [][]byte {
		for i, part := range parts {
			if header, _ := ytwire.Parse(part[2:]); part[0] == ytwire.MediaHeader && header.Has(9) {
				parts[i] = ytwire.MessagePart(ytwire.MediaHeader, header.With(fields...)...)
				break
			}
		}
		return parts
	}
}

func doublingMedia(parts [][]byte) [][]byte {
	i := slices.IndexFunc(parts, func(part []byte) bool { return part[0] == ytwire.Media })
	return slices.Insert(parts, i, parts[i])
}

func inserting(part []byte) func([][]byte) [][]byte {
	return func(parts [][]byte) [][]byte { return slices.Insert(parts, 1, part) }
}

func TestOddAnswersPassByteForByteAndEndTheGrant(t *testing.T) {
	Long(t)
	campus, video, client := seeded(t, lab.Script{})
	for name, c := range map[string]struct {
		tamper func([][]byte) [][]byte
		next   string
	}{
		"not UMP":        {inserting([]byte("\x15\xff\xff\xff\xff\xff")), "garbled"},
		"bad policy":     {inserting(ytwire.Part{Type: ytwire.NextRequest, Payload: []byte{0xff}}.Encode()), "garbled"},
		"wrong length":   {inFirstSegment(ytwire.Int(14, 10)), "index-mismatch"},
		"wrong time":     {inFirstSegment(ytwire.Nested(15, ytwire.Int(1, 99), ytwire.Int(2, 4), ytwire.Int(3, 1))), "index-mismatch"},
		"extra media":    {doublingMedia, "garbled"},
		"cut short":      {func(parts [][]byte) [][]byte { return append(parts[:len(parts)-1], []byte{22}) }, "failed"},
		"compressed":     {inFirstSegment(ytwire.Int(7, 1)), "unknown-media"},
		"resumed":        {inFirstSegment(ytwire.Int(17, 5)), "unknown-media"},
		"unlisted itag":  {inFirstSegment(ytwire.Int(3, 999)), "unknown-media"},
		"past the end":   {inFirstSegment(ytwire.Int(6, 1<<40)), "unknown-media"},
		"ad clip":        {inFirstSegment(ytwire.Text(1000, "clip")), "foreign-media"},
		"another video":  {inFirstSegment(ytwire.Text(2, "otherVideo0")), "foreign-media"},
		"ad cue points":  {inserting(ytwire.MessagePart(ytwire.AdCuePoints)), "foreign-media"},
		"ad timeline":    {inserting(ytwire.MessagePart(ytwire.TimelineData)), "foreign-media"},
		"live metadata":  {inserting(ytwire.MessagePart(ytwire.LiveMetadata)), "foreign-media"},
		"encrypted":      {inserting(ytwire.Part{Type: ytwire.EncryptedMedia, Payload: []byte("x")}.Encode()), "foreign-media"},
		"reload":         {inserting(ytwire.MessagePart(ytwire.Reload)), "interrupted"},
		"unknown, plain": {inserting(ytwire.Part{Type: 4242, Payload: []byte("\xffnew")}.Encode()), "cache"},
	} {
		t.Run(name, func(t *testing.T) {
			video.Script.Tamper = c.tamper
			campus.YouTube.Add(video)
			player := client.Open(video)
			first, _ := player.Step(t.Context()) // the player may well refuse it
			if !bytes.Equal(first.Bytes, campus.YouTube.LastAnswer()) {
				t.Error("the answer was changed")
			}
			next, _ := player.Step(t.Context())
			answeredBy(t, next, c.next)
		})
	}
	video.Script.Tamper = nil
	campus.YouTube.Add(video)
	client.Play(video) // nothing wrong was stored on the way
}

func TestRedirectAndClimbAreLeftToYouTube(t *testing.T) {
	Long(t)
	campus := New(t)
	low, high, audio := Fragments(144, 20, 3000), Fragments(720, 20, 9000), Fragments(0, 20, 1000)
	video := lab.Video{ID: "climbing", Tracks: []lab.Track{low, high, audio}}
	campus.YouTube.Add(video)
	client := campus.Client("viewer")
	client.Play(video)
	Check(t, client.AwaitStored(lab.Video{ID: video.ID, Tracks: []lab.Track{high, audio}}))

	video.Script = lab.Script{Climb: true}
	campus.YouTube.Add(video)
	player := client.Open(video)
	player.Height = 0
	for _, want := range []string{"first-request", "choosing-format", "cache", "cache"} {
		step(t, player, want)
	}
	player.Height = 144
	step(t, player, "settings-changed")
	step(t, player, "not-held")

	video.Script = lab.Script{Redirect: true}
	campus.YouTube.Add(video)
	player = client.Open(video)
	step(t, player, "first-request")
	player.Height = 720
	for _, want := range []string{"settings-changed", "interrupted", "cache"} {
		step(t, player, want)
	}
}

func TestSeeksAreServedAndAreNoRejection(t *testing.T) {
	Long(t)
	_, video, client := seeded(t, lab.Script{})
	player := client.Open(video)
	step(t, player, "first-request")
	for _, millis := range []int64{200_500, 100_000, 98_000, 30_000, 239_000} {
		player.SeekTo(millis)
		if step(t, player, "cache"); player.BufferEnd() <= millis {
			t.Errorf("the answer does not cover %d ms", millis)
		}
	}
}

func TestPeersSegmentMustMatchTheViewersOwnIndex(t *testing.T) {
	Long(t)
	campus := New(t)
	track := Fragments(720, 12, 5000)
	video := lab.Video{ID: "shifted", Tracks: []lab.Track{track, Fragments(0, 12, 1000)}}
	campus.YouTube.Add(video)
	liar := campus.Client("liar")
	liar.Play(video)
	Check(t, errors.Join(liar.AwaitStored(video), campus.AwaitAnnounced(1)))

	// The liar signs for the tenth segment in the place of the fifth.
	index, err := mediaindex.Read(Slice(track.Content, 0, 1000), track.Content.Size())
	Check(t, err)
	object := liar.Store.Object(cachestore.Video{ID: video.ID}, cachestore.ObjectSpec{Name: "820 1700000000000000 ", Length: track.Content.Size()})
	defer object.Close()
	wrong := Slice(track.Content, index.Segments[9].Offset, index.Segments[10].Offset)
	Check(t, object.Put(cachestore.NewChunk(index.Segments[4].Offset, wrong), wrong))

	player := campus.Client("viewer").Open(video)
	step(t, player, "first-request")
	step(t, player, "bad-segment")
	Check(t, player.PlayToEnd(t.Context()))
}

func TestSilentPeerLeavesThePlaybackToYouTube(t *testing.T) {
	Long(t)
	campus, video := New(t), short("silentpeer")
	campus.YouTube.Add(video)
	neighbour := campus.Client("neighbour")
	neighbour.Play(video)
	Check(t, errors.Join(neighbour.AwaitStored(video), campus.AwaitAnnounced(1)))
	neighbour.Wire.Freeze()
	client := campus.Client("viewer", ShippedTimeout)
	Equal(t, "bytes from the silent peer", client.Play(video).Peer, 0)
}

func TestOtherFormatsAreCounted(t *testing.T) {
	Long(t)
	campus := New(t)
	video := lab.Video{ID: "twoheights", Tracks: []lab.Track{Fragments(144, 8, 3000), Fragments(720, 8, 9000), Fragments(0, 8, 1000)}}
	campus.YouTube.Add(video)
	first, second := campus.Client("first"), campus.Client("second")
	counts := func(client *Client) (counts [3]float64) {
		Eventually(t, "both formats to be counted", func() bool {
			for i, held := range []string{"none", "other_format", "same_format"} {
				counts[i] = Metric(t, client.Dir, `potluck_youtube_formats_total{held="`+held+`"}`)
			}
			return counts[0]+counts[1]+counts[2] == 2
		})
		return counts
	}
	first.Play(video)
	Equal(t, "the first viewer's counts", counts(first), [3]float64{2, 0, 0})
	Check(t, errors.Join(first.AwaitStored(lab.Video{ID: video.ID, Tracks: video.Tracks[1:]}), campus.AwaitAnnounced(1)))
	player := second.Open(video)
	player.Height = 144
	Check(t, player.PlayToEnd(t.Context()))
	Equal(t, "the second viewer's counts", counts(second), [3]float64{0, 1, 1})
}

func TestCrowdOnAColdVideoFollowsOneFetcher(t *testing.T) {
	Long(t)
	const viewers = 6
	campus := New(t, NoParent)
	campus.Parent("north")
	campus.Parent("south")
	video := lab.Video{ID: "premiere", Tracks: []lab.Track{Fragments(720, 21, 150_000), Fragments(0, 21, 20_000)}}
	campus.YouTube.Add(video)
	var clients []*Client
	var players []*lab.Player
	for i := range viewers {
		clients = append(clients, campus.Client(fmt.Sprint("viewer-", i)))
		players = append(players, clients[i].Open(video))
		step(t, players[i], "first-request")
	}
	opening := campus.YouTube.MediaSent()
	campus.Origin.SetUplink(3 << 20)
	var crowd sync.WaitGroup
	for _, player := range players {
		crowd.Go(func() {
			if err := player.PlayToEnd(t.Context()); err != nil {
				t.Error(err)
			}
		})
	}
	crowd.Wait()
	copies := float64(campus.YouTube.MediaSent()-opening) / float64(video.Size()-opening/viewers)
	if t.Logf("%d viewers cost %.2f copies after their first answers", viewers, copies); copies > 2.5 || clients[0].Served(fetch.Peer)+clients[1].Served(fetch.Peer) == 0 {
		t.Error("the crowd did not share")
	}
}
