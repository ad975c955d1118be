package scenarios

import (
	"bufio"
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/certs"
	"github.com/potluck-cache/potluck/coordinator"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// simulated is a member cut down to its certificate, its connection and its
// messages, so that ten thousand leave the cores to the coordinators.
type simulated struct {
	certificate tls.Certificate
	held        []coordinator.Key
	digest      coordinator.Key
	// summaries is a JSON object, by video.
	summaries     []byte
	summaryDigest coordinator.Key

	mu     sync.Mutex
	conn   *tls.Conn
	reader *bufio.Reader
}

func text(key coordinator.Key) []byte {
	encoded, _ := key.MarshalText()
	return encoded
}

// foundCampus prepares a master's folder from a backup in which the members are already enrolled.
func foundCampus(b *testing.B, dir string) (members []*simulated) {
	bundle, err := certs.NewCampus()
	Check(b, err)
	ca, err := certs.ParseCampus(bundle)
	Check(b, err)
	roster, draw := map[string]coordinator.MemberInfo{}, popularVideo(0)
	random := rand.New(rand.NewPCG(0, 0))
	for range campusMembers {
		public, key, _ := ed25519.GenerateKey(nil)
		der, err := ca.Issue(public, string(coordinator.RoleClient))
		Check(b, err)
		m, id := &simulated{certificate: tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}}, certs.MemberID(public)
		for seen := map[coordinator.Key]bool{}; len(m.held) < heldByEach; {
			if video := draw(); !seen[video] {
				seen[video], m.held = true, append(m.held, video)
				subtle.XORBytes(m.digest[:], m.digest[:], video[:])
			}
		}
		m.summarise(random)
		members, roster[id] = append(members, m), coordinator.MemberInfo{ID: id, Role: coordinator.RoleClient, Joined: time.Now()}
	}
	backup, _ := json.Marshal(map[string]any{"format": 1, "ca": bundle, "members": roster, "invites": struct{}{}})
	Check(b, coordinator.Restore(dir, backup))
	return members
}

// Each video has so many renditions and positions.
const simulatedRenditions, simulatedPositions = 6, 900

// summarise gives each video 2 to 4 runs, written as docs/protocol.md describes them.
func (m *simulated) summarise(random *rand.Rand) {
	summaries := map[coordinator.Key]string{}
	for _, video := range m.held {
		var packed []byte
		renditions := random.Perm(simulatedRenditions)[:2+random.IntN(3)]
		slices.Sort(renditions)
		for _, rendition := range renditions {
			first := random.Int64N(2) * random.Int64N(simulatedPositions)
			packed = binary.BigEndian.AppendUint32(packed, uint32(rendition))
			packed = binary.AppendVarint(packed, first)
			packed = binary.AppendUvarint(packed, uint64(random.Int64N(simulatedPositions-first)))
		}
		summaries[video] = base64.RawURLEncoding.EncodeToString(packed)
		sum := sha256.Sum256(slices.Concat(video[:], packed))
		subtle.XORBytes(m.summaryDigest[:], m.summaryDigest[:], sum[:len(m.summaryDigest)])
	}
	m.summaries, _ = json.Marshal(summaries)
}

func (m *simulated) call(route string, body []byte) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	fmt.Fprintf(m.conn, "POST /v1/parent/%s HTTP/1.1\r\nHost: parent\r\nContent-Length: %d\r\n\r\n%s", route, len(body), body)
	response, err := http.ReadResponse(m.reader, nil)
	if err != nil {
		return err
	}
	answer, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK || bytes.Contains(answer, []byte(`"send_`)) {
		return fmt.Errorf("%s: %s", response.Status, answer)
	}
	return err
}

// beat connects and sends the whole list the first time.
func (m *simulated) beat(parent string, port int) (err error) {
	list := ""
	if m.conn == nil {
		config := &tls.Config{Certificates: []tls.Certificate{m.certificate}, InsecureSkipVerify: true, CurvePreferences: []tls.CurveID{tls.X25519}}
		if m.conn, err = tls.Dial("tcp", parent, config); err != nil {
			return err
		}
		keys, _ := json.Marshal(m.held)
		m.reader, list = bufio.NewReaderSize(m.conn, 1024), `,"whole":true,"added":`+string(keys)+`,"summaries":`+string(m.summaries)
	}
	list += fmt.Sprintf(`,"summary_digest":"%s"`, text(m.summaryDigest))
	return m.call("heartbeat", fmt.Appendf(nil, `{"address":":%d","version":%d,"digest":"%s","policy":%d%s}`, port, time.Now().UnixNano(), text(m.digest), math.MaxInt64, list))
}

// keepBeating has each member send a heartbeat every three seconds, and returns once all have joined.
func keepBeating(b *testing.B, members []*simulated, parents []string) {
	const workers, every = 100, 3 * time.Second
	// Parents call each member back. One port of the benchmark's own takes those calls, and hangs up.
	callbacks, err := net.Listen("tcp", "127.0.0.1:0")
	Check(b, err)
	b.Cleanup(func() { callbacks.Close() })
	go func() {
		for conn, err := callbacks.Accept(); err == nil; conn, err = callbacks.Accept() {
			conn.Close()
		}
	}()
	port := callbacks.Addr().(*net.TCPAddr).Port
	var joined, running sync.WaitGroup
	joined.Add(workers)
	for worker := range workers {
		running.Go(func() {
			hasJoined := sync.OnceFunc(joined.Done)
			defer hasJoined()
			gap := every * workers / time.Duration(len(members))
			due := time.Now().Add(gap * time.Duration(worker) / workers)
			for i := worker; b.Context().Err() == nil; i += workers {
				if i >= len(members) {
					i = worker
					hasJoined()
				}
				if due = due.Add(gap); time.Until(due) < -every {
					due = time.Now() // joining takes longer than one round
				}
				time.Sleep(time.Until(due))
				if err := members[i].beat(parents[i%len(parents)], port); err != nil {
					b.Errorf("a heartbeat failed: %v", err)
					return
				}
			}
		})
	}
	b.Cleanup(func() {
		running.Wait()
		for _, m := range members {
			if m.conn != nil {
				m.conn.Close()
			}
		}
	})
	if joined.Wait(); b.Failed() {
		b.FailNow()
	}
}
