// Package labtest is the lab for tests: each call fails the test where it would return an error.
package labtest

import (
	"bytes"
	"cmp"
	"fmt"
	"hash/crc32"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/demo/lab"
)

// Campus is a lab.Campus that ends with its test, and shows its log if the test fails.
type Campus struct {
	*lab.Campus
	t   testing.TB
	log *syncBuffer
}

// Alone returns a campus with no master, whose clients are plain local caches.
func Alone(t testing.TB) *Campus {
	t.Helper()
	c := &Campus{t: t, log: &syncBuffer{}}
	var err error
	c.Campus, err = lab.NewCampus(t.TempDir(), slog.New(slog.NewTextHandler(c.log, &slog.HandlerOptions{Level: slog.LevelDebug})))
	Check(t, err)
	t.Cleanup(func() {
		if err := c.Close(); err != nil {
			t.Error(err)
		}
		if log := c.Log(); t.Failed() {
			t.Log(log[max(0, len(log)-8000):])
		}
	})
	return c
}

// New returns a campus with one master, which includes a parent unless changed.
func New(t testing.TB, changes ...func(*configs.Master)) *Campus {
	t.Helper()
	c := Alone(t)
	_, err := c.AddMaster("master", changes...)
	Check(t, err)
	return c
}

// NoParent is the change for a master that has only separate parents.
func NoParent(c *configs.Master) { c.NoParent = true }

// Log returns all that the nodes have logged, debug lines included.
func (c *Campus) Log() string { return c.log.String() }

// Parent starts a parent.
func (c *Campus) Parent(name string, changes ...func(*configs.Parent)) *lab.Parent {
	c.t.Helper()
	parent, err := c.AddParent(name, changes...)
	Check(c.t, err)
	return parent
}

// Announced waits until the master knows of n holdings.
func (c *Campus) Announced(n int) {
	c.t.Helper()
	Check(c.t, c.AwaitAnnounced(n))
}

// File is a file on the listed host.
type File struct {
	URL     string
	Content lab.Content
}

// Publish puts a file of noise on the listed host.
func (c *Campus) Publish(name string, size int64) File {
	file := File{URL: "https://" + lab.SiteHost + "/" + name, Content: lab.Noise(uint64(crc32.ChecksumIEEE([]byte(name))), size)}
	c.Origin.Mux.Handle(lab.SiteHost+"/"+name, lab.File(file.Content, "v1"))
	return file
}

// Upload puts a one-track video of noise on the mock YouTube.
func (c *Campus) Upload(id string, kind lab.Kind, size int64) lab.Video {
	track := lab.Track{Itag: 18, MIME: "video/mp4", Height: 360, Content: lab.Noise(uint64(crc32.ChecksumIEEE([]byte(id))), size)}
	video := lab.Video{ID: id, Title: "Video " + id, Kind: kind, Tracks: []lab.Track{track}}
	c.YouTube.Add(video)
	return video
}

// Client is a client with a viewer in front of it.
type Client struct {
	*lab.Client
	Viewer *lab.Viewer
	t      testing.TB
}

// Client starts a client. A name used before starts on the same folder.
func (c *Campus) Client(name string, changes ...func(*configs.Client)) *Client {
	c.t.Helper()
	changes = slices.Insert(slices.Clone(changes), 0, allowForRaceDetector)
	client, err := c.AddClient(name, changes...)
	Check(c.t, err)
	return &Client{client, NewViewer(c.t, client.Address, client.Dir), c.t}
}

// Gateway starts a client that is enrolled as a gateway. What a gateway witnessed is never
// audited, so it suits a test that lists every request to the origin.
func (c *Campus) Gateway(name string, changes ...func(*configs.Client)) *Client {
	c.t.Helper()
	invite, err := c.Master.Coordinator.Invite(c.t.Context(), coordinator.InviteTerms{Role: coordinator.RoleGateway})
	Check(c.t, err)
	return c.Client(name, append(changes, func(config *configs.Client) { config.Join = invite })...)
}

// SendSpares offers the gateways what has lately been stored, without waiting for the next round.
func (c *Client) SendSpares() {
	c.t.Helper()
	Check(c.t, c.Member.FindKeepers(c.t.Context()))
	if c.Spares != nil {
		c.Spares.SendPending(c.t.Context())
	}
}

// Attached waits until the client has a relay, and its parent knows.
func (c *Client) Attached() {
	c.t.Helper()
	Eventually(c.t, "a relay", func() bool { return c.Status(c.t.Context()).Client.Relay != "" })
}

// AuditBytes returns what the client's audits have cost the origin so far. They run in the background.
func (c *Client) AuditBytes() int64 {
	c.t.Helper()
	return int64(Metric(c.t, c.Dir, "potluck_audit_bytes_total"))
}

// NewViewer returns a viewer whose connections end with the test.
func NewViewer(t testing.TB, address, dir string) *lab.Viewer {
	t.Helper()
	viewer, err := lab.NewViewer(address, dir)
	Check(t, err)
	t.Cleanup(viewer.Transport.CloseIdleConnections)
	return viewer
}

// TrustOrigin has a client's viewer accept the origin's own certificates too, as a browser does in a tunnel.
func (c *Campus) TrustOrigin(client *Client) *Client {
	client.Viewer.Transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(c.Origin.CA)
	return client
}

// Notices returns a client's notices as one text.
func (c *Client) Notices() string { return strings.Join(c.Status(c.t.Context()).Notices, "\n") }

// Contains reports a text that lacks a part, and lets the test go on.
func Contains(t testing.TB, what, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Errorf("%s: got %q, want %q in it", what, text, part)
	}
}

// Reply is a response, read to its end.
type Reply struct {
	*http.Response
	Bytes []byte
	// Err is why the body was cut, if it was.
	Err error
}

// Get sends a GET with headers as name and value pairs.
func (c *Client) Get(url string, header ...string) Reply {
	c.t.Helper()
	return c.Do(http.MethodGet, url, nil, header...)
}

// Do sends a request with headers as name and value pairs.
func (c *Client) Do(method, url string, body []byte, header ...string) Reply {
	c.t.Helper()
	response, err := c.Viewer.Do(c.t.Context(), method, url, bytes.NewReader(body), header...)
	Check(c.t, err)
	defer response.Body.Close()
	reply := Reply{Response: response}
	reply.Bytes, reply.Err = io.ReadAll(response.Body)
	return reply
}

// Served is the bytes that a viewer got from each source.
type Served struct {
	Disk, Peer, Origin, Pass int64
}

func (c *Client) served() Served {
	return Served{c.Served(fetch.Disk), c.Served(fetch.Peer), c.Served(fetch.Origin), c.Served(fetch.Pass)}
}

// Measure returns what the client served while do ran.
func (c *Client) Measure(do func()) Served {
	before := c.served()
	do()
	after := c.served()
	return Served{after.Disk - before.Disk, after.Peer - before.Peer, after.Origin - before.Origin, after.Pass - before.Pass}
}

// Download gets a whole file, checks its bytes, and returns their sources.
func (c *Client) Download(file File) Served {
	c.t.Helper()
	var err error
	served := c.Measure(func() { err = c.Viewer.Download(c.t.Context(), file.URL, file.Content) })
	Check(c.t, err)
	return served
}

// Ask returns the first format of a mock video as a file, with a URL of this viewer's own.
func (c *Client) Ask(video lab.Video) File {
	c.t.Helper()
	answer, err := c.Viewer.Ask(c.t.Context(), video.ID)
	Check(c.t, err)
	return File{URL: answer.StreamingData.Formats[0].URL, Content: video.Tracks[0].Content}
}

// Watch plays a mock video with a plain GET, checks its bytes, and returns their sources.
func (c *Client) Watch(video lab.Video) Served {
	c.t.Helper()
	return c.Download(c.Ask(video))
}

// Check fails the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Equal reports a difference, and lets the test go on.
func Equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

// Eventually waits for something that real sockets make happen a little later.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	Check(t, lab.Await(what, done))
}

// Settles is Equal for a value that work in the background has yet to bring to rest.
func Settles[T comparable](t testing.TB, what string, got func() T, want T) {
	t.Helper()
	if lab.Await(what, func() bool { return got() == want }) != nil {
		t.Errorf("%s: got %+v, want %+v", what, got(), want)
	}
}

// Slice returns the bytes of content from start up to end.
func Slice(content lab.Content, start, end int64) []byte {
	data := make([]byte, end-start)
	n, _ := content.ReadAt(data, start)
	return data[:n]
}

// Root returns the top folder of the checkout.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(file, "..", "..", "..")
}

// Recordings returns a folder of third-party test data, which is not part of
// the project, and skips the test if it is absent. POTLUCK_TESTDATA moves it.
func Recordings(t testing.TB, folder string) string {
	t.Helper()
	dir := filepath.Join(cmp.Or(os.Getenv("POTLUCK_TESTDATA"), filepath.Join(Root(), "..", "shared", "testdata")), folder)
	if _, err := os.Stat(dir); err != nil {
		SkipLoudly(t, fmt.Sprintf("no recordings in %s: set POTLUCK_TESTDATA to a folder that has %s/", dir, folder))
	}
	return dir
}

// Recorded returns one file of Recordings.
func Recorded(t testing.TB, folder, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(Recordings(t, folder), name))
	Check(t, err)
	return data
}

type syncBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
