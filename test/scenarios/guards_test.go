package scenarios

import (
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/audit"
	"github.com/potluck-cache/potluck/internal/cache/peer"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestOriginWhoseAnswersDifferConvictsNobody(t *testing.T) {
	t.Parallel()
	campus := New(t)
	file := File{URL: "https://" + lab.SiteHost + "/unstable.mp4", Content: lab.Noise(1, 100*kib)}
	var unstable atomic.Bool
	var seed atomic.Uint64
	campus.Origin.Mux.HandleFunc("/unstable.mp4", func(w http.ResponseWriter, r *http.Request) {
		content := file.Content
		if unstable.Load() {
			content = forge(content, 1+seed.Add(1))
		}
		lab.File(content, "v1")(w, r)
	})
	witness, receiver := honestWitness(t, campus, file)
	unstable.Store(true)
	Check(t, receiver.Member.Accuse(t.Context(), evidenceOn(t, receiver).Accusation(file.URL)))
	campus.Gateway("gateway")
	awaitAccusers(t, campus, witness, 0)
}

func TestGatewayAsksNoUnlistedHostForAnAccuser(t *testing.T) {
	t.Parallel()
	const unlisted = "unlisted.test"
	campus := New(t)
	file := campus.Publish("lecture.mp4", 1000)
	var asked atomic.Int64
	campus.Origin.Mux.HandleFunc("/chosen.mp4", func(http.ResponseWriter, *http.Request) { asked.Add(1) })
	witness, receiver := honestWitness(t, campus, file)
	// The gateway takes them in order, and only the last can lead to a verdict.
	for name, url := range map[string]string{
		"unlisted": "http://" + unlisted + "/chosen.mp4",
		"query":    "https://" + lab.SiteHost + "/chosen.mp4?do=something",
		"user":     "https://someone@" + lab.SiteHost + "/chosen.mp4",
	} {
		Check(t, campus.Client(name).Member.Accuse(t.Context(), evidenceOn(t, receiver).Accusation(url)))
	}
	Check(t, receiver.Member.Accuse(t.Context(), evidenceOn(t, receiver).Accusation(file.URL)))
	gateway := campus.Gateway("gateway")
	awaitAccusers(t, campus, witness, 0)
	Equal(t, "requests that an accuser chose", asked.Load(), 0)

	gateway.Get("http://" + unlisted + "/chosen.mp4")
	Equal(t, "requests once a viewer has asked, which shows that the host can be reached", asked.Load(), 1)
}

func TestPeerThatContradictsHeldBytesLeavesTheRestToTheOrigin(t *testing.T) {
	t.Parallel()
	campus := New(t)
	file := publishTwoFaced(campus, mib, "")
	viewer := campus.Client("viewer", noShare)
	viewer.Get(file.URL, "Range", "bytes=100000-100999")
	addLiar(campus, file)
	// This holder has only later false chunks, which contradict nothing.
	campus.Client("relay").Get(file.URL, append(unaudited, "Range", "bytes=524288-")...)
	campus.Announced(2)
	Equal(t, "false chunks", falseChunks(viewer, file), 0)
}

// announce enrols a member that holds a video, and whose peer port is the handler that newHandler makes.
func announce(t *testing.T, campus *Campus, videoID string, newHandler func(*coordinator.Identity) http.Handler) {
	invite, err := campus.Master.Coordinator.Invite(t.Context(), coordinator.InviteTerms{})
	Check(t, err)
	identity, err := coordinator.OpenIdentity(t.TempDir(), invite, coordinator.RoleClient)
	Check(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Check(t, err)
	options := coordinator.MemberOptions{Address: listener.Addr().String(), Log: slog.New(slog.DiscardHandler)}
	member := coordinator.NewMember(identity, options)
	member.SetHeld(videoID, true)
	server := &http.Server{Handler: newHandler(identity)}
	var running sync.WaitGroup
	running.Go(func() { member.Run(t.Context()) })
	running.Go(func() { server.Serve(identity.Listen(listener)) })
	t.Cleanup(func() {
		server.Close()
		running.Wait()
	})
	campus.Announced(1)
}

// signedFrame is a chunk at the start of an object, as docs/protocol.md gives it.
func signedFrame(witness *coordinator.Identity, object cachestore.ObjectID, data []byte) []byte {
	chunk := cachestore.NewChunk(0, data)
	receipt := witness.Sign(audit.Evidence{Object: object, Chunk: chunk}.Accusation("").Statement)
	place := binary.BigEndian.AppendUint32(make([]byte, 8), uint32(len(data)))
	return slices.Concat([]byte{1}, place, chunk.Digest[:], binary.BigEndian.AppendUint16(nil, uint16(len(receipt))), receipt, data)
}

func TestChunkThatRunsPastItsObjectsEndIsRefused(t *testing.T) {
	t.Parallel()
	const size = 100 * kib
	campus := New(t)
	file, first := campus.Publish("lecture.mp4", size), campus.Client("first", noShare)
	first.Download(file)
	tooLong := append(Slice(forge(file.Content, 2), 0, size), 0)
	var sent atomic.Bool
	announce(t, campus, first.Store.Videos()[0].ID, func(identity *coordinator.Identity) http.Handler {
		mux := http.NewServeMux()
		mux.HandleFunc("/v1/objects/{id}/offer", func(w http.ResponseWriter, _ *http.Request) {
			json.NewEncoder(w).Encode(peer.Offer{Spans: []byterange.Span{{End: size}}})
		})
		mux.HandleFunc("/v1/objects/{id}/chunks", func(w http.ResponseWriter, r *http.Request) {
			id, _ := hex.DecodeString(r.PathValue("id"))
			sent.Store(true)
			w.Write(signedFrame(identity, cachestore.ObjectID(id), tooLong))
		})
		return mux
	})
	Equal(t, "false chunks", falseChunks(campus.Client("viewer"), file), 0)
	Equal(t, "the chunk was sent", sent.Load(), true)
}
