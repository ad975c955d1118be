package scenarios

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/audit"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func strict(c *configs.Client) { c.Strict = true }

// forge changes a file but for the bytes that a viewer may sample: the first 4 KiB of each chunk, and the last 4 KiB.
func forge(truth lab.Content, seed uint64) lab.Content {
	const sampled = 4 * kib
	size := truth.Size()
	data := Slice(lab.Noise(seed, size), 0, size)
	for start := int64(0); start < size; start += cachestore.ChunkSize {
		copy(data[start:], Slice(truth, start, min(size, start+sampled)))
	}
	last := max(0, size-sampled)
	copy(data[last:], Slice(truth, last, size))
	return bytes.NewReader(data)
}

// unaudited is a header for a viewer whose audits the origin of publishTwoFaced refuses.
var unaudited = []string{"Refuse-Audits", "yes"}

// publishTwoFaced publishes a file that is forged for requests with a Lie header.
func publishTwoFaced(campus *Campus, size int64, query string) File {
	file := File{URL: "https://" + lab.SiteHost + "/poisoned.mp4" + query, Content: lab.Noise(1, size)}
	forged := forge(file.Content, 2)
	campus.Origin.Mux.HandleFunc("/poisoned.mp4", func(w http.ResponseWriter, r *http.Request) {
		var first, last int64
		fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &first, &last)
		isSample := first%cachestore.ChunkSize == 0 && last == first+fetch.SampleSize-1
		if r.Header.Get(unaudited[0]) != "" && !isSample {
			http.Error(w, "only the sample is given", http.StatusServiceUnavailable)
			return
		}
		lab.File(map[bool]lab.Content{false: file.Content, true: forged}[r.Header.Get("Lie") != ""], "v1")(w, r)
	})
	return file
}

// addLiar has a new member store the forged bytes, as its own from the origin.
func addLiar(campus *Campus, file File) *Client {
	liar := campus.Client("liar")
	liar.Get(file.URL, "Lie", "yes")
	campus.Announced(1)
	return liar
}

func poison(t testing.TB, campus *Campus, size int64, query string) (liar *Client, file File) {
	t.Helper()
	file = publishTwoFaced(campus, size, query)
	return addLiar(campus, file), file
}

// falseChunks plays a file, and counts the chunks that were not the origin's.
func falseChunks(client *Client, file File, header ...string) (n int) {
	offset := int64(0)
	for chunk := range slices.Chunk(client.Get(file.URL, header...).Bytes, cachestore.ChunkSize) {
		if !bytes.Equal(chunk, Slice(file.Content, offset, offset+int64(len(chunk)))) {
			n++
		}
		offset += int64(len(chunk))
	}
	return n
}

func rosterEntry(t testing.TB, campus *Campus, member *Client) coordinator.MemberInfo {
	members := get[[]coordinator.MemberInfo](t, campus.Master.Dir, "/api/v1/members")
	return members[slices.IndexFunc(members, func(m coordinator.MemberInfo) bool { return m.ID == member.Identity.ID() })]
}

// catchLiar returns how many false chunks reached the first player to meet the liar.
func catchLiar(t testing.TB, size int64, changes ...func(*configs.Client)) (reached int) {
	campus := New(t)
	liar, file := poison(t, campus, size, "")
	campus.Gateway("gateway")
	viewer := campus.Client("viewer", changes...)
	if reached = falseChunks(viewer, file); reached > 0 {
		Eventually(t, "the liar to be revoked", func() bool { return rosterEntry(t, campus, liar).Revoked })
		Eventually(t, "the purge", func() bool { return falseChunks(viewer, file) == 0 })
		if !strings.Contains(fmt.Sprint(viewer.Status(t.Context()).Notices), "false bytes") {
			t.Error("the user was not told")
		}
	}
	Equal(t, "false chunks for the next viewer", falseChunks(campus.Client("next", changes...), file), 0)
	return reached
}

func TestLiarIsCaughtPurgedAndRevoked(t *testing.T) {
	if catchLiar(t, clipSize) == 0 {
		t.Error("the liar was never used, so nothing was tested")
	}
}

func TestStrictMemberTakesOnlyWhatAGatewayWitnessed(t *testing.T) {
	Equal(t, "false chunks", catchLiar(t, mib, strict), 0)

	campus := New(t)
	gateway, relay, file := campus.Gateway("gateway"), campus.Client("relay"), campus.Publish("lecture.mp4", mib)
	gateway.Download(file)
	campus.Announced(1)
	relay.Download(file)
	campus.Announced(2)
	Check(t, gateway.Stop())
	Equal(t, "a gateway's bytes, by way of a client", campus.Client("careful", strict).Download(file), Served{Peer: mib})
	Equal(t, "audits of a gateway", Metric(t, relay.Dir, "potluck_audit_bytes_total"), 0)
}

func BenchmarkFalseChunksThatReachAPlayer(b *testing.B) {
	for name, changes := range map[string][]func(*configs.Client){"default": nil, "strict": {strict}} {
		b.Run(name, func(b *testing.B) {
			var counts []int
			for b.Loop() {
				counts = append(counts, catchLiar(b, 32*mib, changes...))
			}
			slices.Sort(counts)
			b.ReportMetric(float64(counts[len(counts)/2]), "median-of-128")
			b.ReportMetric(float64(slices.Max(counts)), "most")
		})
	}
}

func TestAccusationWithASignedURLWaitsForTheGatewaysOwnViewer(t *testing.T) {
	campus := New(t)
	liar, file := poison(t, campus, mib, "?token=secret")
	// This member is not audited, so only the revocation can clean its disk.
	gateway, bystander := campus.Gateway("gateway"), campus.Client("bystander")
	if falseChunks(bystander, file, unaudited...) == 0 {
		t.Fatal("the bystander took nothing from the liar, so nothing was tested")
	}
	falseChunks(campus.Client("viewer"), file)
	Eventually(t, "the accusation", func() bool { return rosterEntry(t, campus, liar).Accusers == 1 })
	Equal(t, "revoked on an accusation alone", rosterEntry(t, campus, liar).Revoked, false)
	Eventually(t, "the gateway's verdict", func() bool {
		gateway.Get(file.URL, "Range", "bytes=0-0")
		return rosterEntry(t, campus, liar).Revoked
	})
	Eventually(t, "the purge", func() bool { return falseChunks(bystander, file) == 0 })
}

func TestFalseAccusationsBanNobody(t *testing.T) {
	campus := New(t)
	honest, file := campus.Client("honest"), campus.Publish("lecture.mp4", 1000)
	honest.Download(file)
	campus.Announced(1)
	first := campus.Client("accuser")
	first.Download(file)
	evidence := evidenceOn(t, first)

	accuse := func(accuser *Client) {
		Check(t, accuser.Member.Accuse(t.Context(), evidence.Accusation(file.URL)))
		forged := evidence
		forged.Digest[0]++
		if accuser.Member.Accuse(t.Context(), forged.Accusation(file.URL)) == nil || accuser.Member.Judge(t.Context(), evidence.Accusation(""), true) == nil {
			t.Error("the master took a forged receipt, or a client's verdict")
		}
	}
	for i := range 6 {
		accuse(campus.Client(fmt.Sprint("accuser-", i)))
	}
	Equal(t, "accusers", rosterEntry(t, campus, honest).Accusers, 6)
	campus.Gateway("gateway")
	Eventually(t, "the gateway to dismiss them", func() bool { return rosterEntry(t, campus, honest).Accusers == 0 })
	Equal(t, "revoked", rosterEntry(t, campus, honest).Revoked, false)
}

// evidenceOn returns the receipt of some chunk that a client got from a peer.
func evidenceOn(t testing.TB, client *Client) audit.Evidence {
	objects, err := client.Store.Objects(client.Store.Videos()[0].ID)
	Check(t, err)
	object, _ := client.Store.Find(objects[0].ID)
	defer object.Close()
	chunk, _, err := object.ReadChunk(0, make([]byte, cachestore.ChunkSize))
	Check(t, err)
	return audit.Evidence{Object: object.ID(), Chunk: chunk}
}

func TestAuditsCostLittleAndLessOnceAWitnessIsEstablished(t *testing.T) {
	const size = 20 * mib
	campus := New(t)
	witness, viewer := campus.Client("witness"), campus.Client("viewer")
	for i, most := range []float64{0.03, 0.01} {
		file := campus.Publish(fmt.Sprint(i, ".mp4"), size)
		witness.Download(file)
		campus.Announced(2*i + 1)
		before := campus.Origin.Sent()
		// In ranges, as a player asks, so that audits keep up on any machine.
		for start := int64(0); start < size; start += mib {
			viewer.Get(file.URL, "Range", fmt.Sprintf("bytes=%d-%d", start, start+mib-1))
		}
		Eventually(t, "an audit", func() bool { return campus.Origin.Sent()-before > size/1000 })
		if cost := float64(campus.Origin.Sent()-before) / size; cost > most {
			t.Errorf("file %d cost the origin %.2f%%", i+1, 100*cost)
		}
	}
	Equal(t, "failed audits", Metric(t, viewer.Dir, `potluck_audits_total{result="failed"}`), 0)
}

// poisonSABR has a new member store segments that differ from those that YouTube sends from then on.
func poisonSABR(t *testing.T, campus *Campus) (liar *Client, video lab.Video) {
	video = lab.Video{ID: "poisoned", Tracks: []lab.Track{Fragments(720, 20, 5000), Fragments(0, 20, 1000)}}
	forged := video
	data := Slice(video.Tracks[0].Content, 0, video.Tracks[0].Content.Size())
	for end := len(data); end > 5000; end -= 5000 {
		data[end-1]++ // the framing stays right
	}
	forged.Tracks = slices.Clone(video.Tracks)
	forged.Tracks[0].Content = bytes.NewReader(data)
	campus.YouTube.Add(forged)
	liar = campus.Client("liar")
	liar.Play(forged)
	Check(t, errors.Join(liar.AwaitStored(video), campus.AwaitAnnounced(1)))
	campus.YouTube.Add(video)
	return liar, video
}

// compareWithYouTube plays until YouTube sends a segment that the liar has sent.
func compareWithYouTube(t *testing.T, client *Client, video lab.Video) {
	player := client.Open(video)
	_, err := player.Step(t.Context())
	Check(t, err)
	if _, err = player.Step(t.Context()); err == nil {
		t.Fatal("the liar was never used, so nothing was tested")
	}
	player.Height = 720 // as with the recheck every three minutes, YouTube answers the next request
	_, err = player.Step(t.Context())
	Check(t, err)
}

// awaitAccusers waits until so many accuse a member, and fails if it is revoked.
func awaitAccusers(t *testing.T, campus *Campus, accused *Client, n int) {
	t.Helper()
	Eventually(t, fmt.Sprint(n, " accusers"), func() bool {
		info := rosterEntry(t, campus, accused)
		return info.Accusers == n || info.Revoked
	})
	Equal(t, "revoked", rosterEntry(t, campus, accused).Revoked, false)
}

func TestSABRMismatchThatAGatewayFindsOnlyAccuses(t *testing.T) {
	campus := New(t)
	liar, video := poisonSABR(t, campus)
	gateway := campus.Gateway("gateway")
	compareWithYouTube(t, gateway, video)
	awaitAccusers(t, campus, liar, 1)
	awaitEarlierReports(t, campus)
	awaitAccusers(t, campus, liar, 1)
}

func TestSABRMismatchThatAGatewayConfirmsOnlyAccuses(t *testing.T) {
	campus := New(t)
	liar, video := poisonSABR(t, campus)
	viewer := campus.Client("viewer", noShare)
	compareWithYouTube(t, viewer, video)
	awaitAccusers(t, campus, liar, 1)
	Check(t, liar.Stop())
	gateway := campus.Gateway("gateway")
	awaitEarlierReports(t, campus)
	gateway.Play(video)
	awaitAccusers(t, campus, liar, 2)
}

func TestGatewaysPlainGetOfYouTubeOnlyAccuses(t *testing.T) {
	campus := New(t)
	liar, video := poisonSABR(t, campus)
	compareWithYouTube(t, campus.Client("viewer", noShare), video)
	awaitAccusers(t, campus, liar, 1)
	Check(t, liar.Stop())
	gateway := campus.Gateway("gateway")
	awaitEarlierReports(t, campus)
	answer, err := gateway.Viewer.Ask(t.Context(), video.ID)
	Check(t, err)
	gateway.Get(answer.StreamingData.Formats[0].URL, "Range", "bytes=0-9")
	awaitAccusers(t, campus, liar, 2)
}

func noShare(c *configs.Client) { c.NoShare = true }

// honestWitness returns a new member that has shared a file, and another that holds a receipt of its.
func honestWitness(t *testing.T, campus *Campus, file File) (witness, receiver *Client) {
	witness, receiver = campus.Client("witness"), campus.Client("receiver", noShare)
	witness.Download(file)
	Eventually(t, "the announcement", func() bool { return isNamed(t, witness, receiver, witness.Store.Videos()[0].ID) })
	Equal(t, "the receiver's sources", receiver.Download(file), Served{Peer: file.Content.Size()})
	return witness, receiver
}

// awaitEarlierReports has the gateway dismiss a false accusation. It hears and reports in order, so the earlier ones are done.
func awaitEarlierReports(t *testing.T, campus *Campus) {
	file := campus.Publish("marker.mp4", 1000)
	witness, receiver := honestWitness(t, campus, file)
	Check(t, receiver.Member.Accuse(t.Context(), evidenceOn(t, receiver).Accusation(file.URL)))
	awaitAccusers(t, campus, witness, 0)
}
