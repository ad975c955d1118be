package formats

import (
	"archive/zip"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/dnsredirect"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/node"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	. "github.com/potluck-cache/potluck/test/labtest"
)

var record = flag.String("record", "", "save this build's data folders to a new `archive`")

const (
	masterName = "master.test:8419"
	size       = 3000
)

// stage is a campus whose master keeps its name from one run to the next.
type stage struct {
	*Campus
	t                *testing.T
	listen           string
	public, unlisted lab.Video
	lecture, partial File
}

func newStage(t *testing.T) *stage {
	s := &stage{Campus: Alone(t), t: t, listen: FreeAddress(t)}
	s.Names = map[string]string{masterName: s.listen}
	s.public, s.unlisted = s.Upload("public", lab.Public, size), s.Upload("unlisted", lab.Unlisted, size)
	s.lecture, s.partial = s.Publish("lecture.mp4", size), s.Publish("partial.mp4", size)
	return s
}

func (s *stage) startMaster() error {
	_, err := s.AddMaster("master", NoParent, func(c *configs.Master) { c.Listen, c.Advertise = s.listen, masterName })
	return err
}

func (s *stage) startDNS() (*node.DNS, error) {
	config := configs.Default[configs.DNS]()
	config.Data, config.Listen, config.Admin = filepath.Join(s.Dir, "dns"), "127.0.0.1:0", "127.0.0.1:0"
	return node.StartDNS(config, node.Env{Log: slog.New(slog.DiscardHandler)})
}

// startCrowd starts a surrogate, and an origin that it takes very little to overload.
func (s *stage) startCrowd(root string) (*lab.Publisher, error) {
	_, surrogateErr := s.AddSurrogate("surrogate", func(c *configs.Surrogate) { c.Capacity = 1e6 })
	publisher, err := s.AddPublisher("publisher", 0, func(c *configs.Origin) {
		c.Root, c.Capacity, c.ReportInterval, c.Hold = root, 125_000, configs.Duration(100*time.Millisecond), configs.Duration(time.Hour)
	})
	return publisher, errors.Join(surrogateErr, err)
}

func (s *stage) read(path ...string) string {
	text, err := os.ReadFile(filepath.Join(s.Dir, filepath.Join(path...)))
	Check(s.t, err)
	return string(text)
}

func (s *stage) unpack(archive string) {
	saved, err := zip.OpenReader(archive)
	Check(s.t, err)
	defer saved.Close()
	Check(s.t, os.CopyFS(s.Dir, saved))
}

func call[Answer, Request any](t *testing.T, dir, method, path string, request Request) Answer {
	role, err := admin.Find(dir)
	Check(t, err)
	answer, err := admin.Call[Answer](t.Context(), role, method, path, request)
	Check(t, err)
	return answer
}

func TestRecord(t *testing.T) {
	if *record == "" {
		t.Skip("run with -record testdata/format-N.zip when a format changes")
	}
	s := newStage(t)
	Check(t, s.startMaster())
	master := s.Master.Coordinator
	s.Parent("parent")
	witness, client, banned := s.Client("witness"), s.Client("client"), s.Client("banned")
	witness.Download(s.lecture)
	s.Announced(1)
	Equal(t, "the lecture", client.Download(s.lecture), Served{Peer: size})
	client.Watch(s.public)
	client.Watch(s.unlisted)
	client.Get(s.partial.URL, "Range", "bytes=1000-1999")
	Check(t, errors.Join(client.Store.SetPinned("public", true), master.Revoke(t.Context(), banned.Identity.ID())))

	dns, err := s.startDNS()
	Check(t, err)
	call[admin.None](t, dns.Dir, http.MethodPut, "/api/v1/dns/records/video.test", map[string]any{"targets": []map[string]string{{"address": "192.0.2.1"}}})
	root := t.TempDir()
	Check(t, os.WriteFile(filepath.Join(root, "big.mp4"), make([]byte, 1<<20), 0o600))
	publisher, err := s.startCrowd(root)
	Check(t, errors.Join(err, publisher.AwaitVolunteers(1)))
	Eventually(t, "a crowd", func() bool {
		if response, err := http.Get("http://" + publisher.Address + "/big.mp4"); err == nil {
			response.Body.Close()
		}
		return len(publisher.Server.Crowd().Surrogates) > 0
	})

	invite, inviteErr := master.Invite(t.Context(), coordinator.InviteTerms{Life: 100 * 365 * 24 * time.Hour})
	backup, backupErr := master.Backup(t.Context())
	Check(t, errors.Join(inviteErr, backupErr, dns.Stop(), s.Close(), os.RemoveAll(filepath.Join(s.Dir, "origin")), os.RemoveAll(banned.Dir), os.RemoveAll(witness.Dir),
		os.WriteFile(filepath.Join(s.Dir, "invite"), []byte(invite), 0o600), os.WriteFile(filepath.Join(s.Dir, "backup.json"), backup, 0o600)))
	file, err := os.OpenFile(*record, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	Check(t, err)
	archive := zip.NewWriter(file)
	Check(t, errors.Join(archive.AddFS(os.DirFS(s.Dir)), archive.Close(), file.Close()))
}

func TestEverySavedFormatOpensWhole(t *testing.T) {
	archives, _ := filepath.Glob("testdata/format-*.zip")
	if len(archives) == 0 {
		t.Fatal("there is no archive")
	}
	for _, archive := range archives {
		t.Run(filepath.Base(archive), func(t *testing.T) {
			s := newStage(t)
			s.unpack(archive)
			ca, token := s.read("client", "ca.pem"), s.read("client", "admin.token")
			Check(t, s.startMaster())
			s.checkRoster()
			s.Parent("parent")
			s.checkClient()
			Equal(t, "the CA and the token", s.read("client", "ca.pem")+s.read("client", "admin.token"), ca+token)
			s.checkServers()
			Check(t, coordinator.Restore(t.TempDir(), []byte(s.read("backup.json"))))
		})
	}
}

func (s *stage) checkRoster() {
	roster, err := s.Master.Coordinator.Roster(s.t.Context())
	Check(s.t, err)
	var members []string
	for _, member := range roster.Members {
		members = append(members, fmt.Sprint(member.Role, map[bool]string{true: " revoked"}[member.Revoked]))
	}
	Equal(s.t, "the members", strings.Join(members, ", "), "master, parent, client, client, client revoked, surrogate, origin")
}

func (s *stage) checkClient() {
	t, client := s.t, s.Client("client")
	Equal(t, "videos", len(client.Store.Videos()), 4)
	public, _ := client.Store.Video("public")
	unlisted, _ := client.Store.Video("unlisted")
	if public.Title != "Video public" || !public.Pinned || !public.Shared || unlisted.Shared {
		t.Errorf("got %+v and %+v", public, unlisted)
	}
	s.Announced(3)
	// The old invite still enrols, and the old receipt still verifies.
	newcomer := s.Client("newcomer", func(c *configs.Client) { c.Join = s.read("invite") })
	Equal(t, "the lecture, for a newcomer", newcomer.Download(s.lecture), Served{Peer: size})
	for _, served := range []Served{client.Watch(s.public), client.Watch(s.unlisted), client.Download(s.lecture)} {
		Equal(t, "a stored video", served, Served{Disk: size})
	}
	Equal(t, "the partial file", client.Download(s.partial), Served{Disk: 1000, Origin: 2000})
}

func (s *stage) checkServers() {
	dns, err := s.startDNS()
	Check(s.t, err)
	defer dns.Stop()
	records := call[[]dnsredirect.Record](s.t, dns.Dir, http.MethodGet, "/api/v1/dns/records", admin.None{})
	if len(records) != 1 || records[0].Name != "video.test" || records[0].Targets[0].Address.String() != "192.0.2.1" {
		s.t.Errorf("the DNS records are %+v", records)
	}
	publisher, err := s.startCrowd(s.t.TempDir())
	Check(s.t, err)
	if events := publisher.Server.Crowd().Events; len(events) == 0 || !strings.Contains(events[0].Text, "A crowd has come") {
		s.t.Errorf("the crowd's events are %+v", events)
	}
	Check(s.t, publisher.AwaitVolunteers(1))
}

func TestNewerFormatIsRefusedAndLeftAlone(t *testing.T) {
	const newer = `{"format": 99}`
	client := func(s *stage) error { _, err := s.AddClient("client"); return err }
	crowd := func(s *stage) error { _, err := s.startCrowd(s.t.TempDir()); return err }
	for path, start := range map[string]func(*stage) error{
		"client/store-format": client, "client/membership.json": client, "master/membership.json": (*stage).startMaster,
		"parent/membership.json":    func(s *stage) error { _, err := s.AddParent("parent"); return err },
		"dns/dns-records.json":      func(s *stage) error { _, err := s.startDNS(); return err },
		"surrogate/membership.json": crowd, "publisher/crowd.json": crowd,
	} {
		t.Run(path, func(t *testing.T) {
			t.Parallel()
			s, text := newStage(t), map[bool]string{false: newer, true: "99"}[strings.HasSuffix(path, "format")]
			s.unpack("testdata/format-1.zip")
			s.read(path)
			Check(t, os.WriteFile(filepath.Join(s.Dir, path), []byte(text), 0o600))
			if err := start(s); err == nil || !strings.Contains(err.Error(), "upgrade Potluck") || s.read(path) != text {
				t.Errorf("got %v", err)
			}
		})
	}
	if err := coordinator.Restore(t.TempDir(), []byte(newer)); err == nil || !strings.Contains(err.Error(), "upgrade Potluck") {
		t.Errorf("a newer backup gave %v", err)
	}
}
