package platforms

import (
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const site = "http://" + lab.SiteHost

var lecture = lab.Noise(1, 4<<20)

// downloadTwice has two clients download the lecture, each by its own link, and returns the second.
func downloadTwice(t *testing.T, s *Server, change func(*configs.Client), links ...string) *Client {
	campus, counter := New(t), startRelay(t, s.Address)
	first, second := campus.Client("first", counter.behind, change), campus.Client("second", counter.behind, change)
	download := func(client *Client, link string) func() error {
		return func() error { return client.Viewer.Download(t.Context(), link, lecture) }
	}
	wantShared(t, campus, lecture.Size(), counter.sent.Load, download(first, links[0]), download(second, links[1]))
	return second
}

func withProfile(name string) func(*configs.Client) {
	return func(c *configs.Client) { c.Rules = configs.HostRules{{Host: lab.SiteHost, Profile: name}} }
}

func TestNginxNeedsNoRule(t *testing.T) {
	s := NewServer(t)
	s.Put("www/week1.mp4", lecture)
	s.Nginx("listen ADDRESS;")
	downloadTwice(t, s, func(*configs.Client) {}, site+"/week1.mp4", site+"/week1.mp4")
}

func TestApacheNeedsNoRule(t *testing.T) {
	s := NewServer(t)
	s.Put("www/week1.mp4", lecture)
	s.Apache("")
	downloadTwice(t, s, func(*configs.Client) {}, site+"/week1.mp4", site+"/week1.mp4")
}

func TestNginxSecureLinkIsSharedByItsProfile(t *testing.T) {
	s := NewServer(t)
	s.Put("www/week1.mp4", lecture)
	s.Nginx(`listen ADDRESS; location / {
		secure_link $arg_md5,$arg_expires; secure_link_md5 "$secure_link_expires$uri secret";
		if ($secure_link = "") { return 403; }
		if ($secure_link = "0") { return 410; }
	}`)
	link := func(lasts time.Duration, secret string) string {
		expires := time.Now().Add(lasts).Unix()
		sum := md5.Sum(fmt.Appendf(nil, "%d/week1.mp4 %s", expires, secret))
		return fmt.Sprintf("%s/week1.mp4?md5=%s&expires=%d", site, base64.RawURLEncoding.EncodeToString(sum[:]), expires)
	}

	holder := downloadTwice(t, s, withProfile("nginx-secure-link"), link(time.Hour, "secret"), link(2*time.Hour, "secret"))

	Equal(t, "a link with a wrong signature", holder.Get(link(time.Hour, "guess")).StatusCode, http.StatusForbidden)
	Equal(t, "an expired link", holder.Get(link(-time.Hour, "secret")).StatusCode, http.StatusGone)
}

func freePort(t *testing.T) string {
	_, port, _ := net.SplitHostPort(FreeAddress(t))
	return port
}

// startSeaweedFS serves S3 at the server's address, to the users first and second.
func startSeaweedFS(t *testing.T, s *Server) {
	const user = `{"name": "%s", "credentials": [{"accessKey": "%[1]s", "secretKey": "%[1]s-secret"}], "actions": ["Admin"]}`
	s.Put("users.json", strings.NewReader(`{"identities": [`+fmt.Sprintf(user, "first")+","+fmt.Sprintf(user, "second")+"]}"))
	_, port, _ := net.SplitHostPort(s.Address)
	args := []string{
		"server", "-dir=" + s.Dir, "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", "-master.peers=none",
		"-master.volumeSizeLimitMB=16", "-volume.minFreeSpace=0", "-filer.localSocket=" + s.Path("filer.sock"),
		"-s3", "-s3.port=" + port, "-s3.config=" + s.Path("users.json"), "-s3.localSocket=" + s.Path("s3.sock"),
		"-s3.port.iceberg=0", "-s3.iam=false",
	}
	const ports = "master.port master.port.grpc volume.port volume.port.grpc filer.port filer.port.grpc s3.port.grpc"
	for flag := range strings.FieldsSeq(ports) {
		args = append(args, "-"+flag+"="+freePort(t))
	}
	s.Run("weed", args...)
}

func TestSeaweedFSPresignedLinksNeedNoRule(t *testing.T) {
	s := NewServer(t)
	s.Put("week1.mp4", lecture)
	program := Tool(t, "rclone")
	startSeaweedFS(t, s)
	rclone := func(user string, args ...string) string {
		command := exec.CommandContext(t.Context(), program, append(args, "--config", os.DevNull, "--log-level", "ERROR",
			"--s3-provider", "SeaweedFS", "--s3-endpoint", "http://"+s.Address,
			"--s3-access-key-id", user, "--s3-secret-access-key", user+"-secret")...)
		command.Env = []string{"HOME=" + s.Dir} // no proxy, and none of this user's AWS settings
		output, err := command.CombinedOutput()
		if err != nil {
			t.Fatalf("rclone: %v\n%s", err, output)
		}
		return strings.TrimSpace(string(output))
	}
	const object = ":s3:lectures/week1.mp4"
	rclone("first", "copyto", s.Path("week1.mp4"), object)
	first, second := rclone("first", "link", "--expire", "1h", object), rclone("second", "link", "--expire", "2h", object)

	holder := downloadTwice(t, s, func(c *configs.Client) { c.CacheHost = []string{"127.0.0.1"} }, first, second)

	wrong := regexp.MustCompile(`X-Amz-Signature=\w+`).ReplaceAllString(second, "X-Amz-Signature="+strings.Repeat("0", 64))
	unsigned, _, _ := strings.Cut(second, "?")
	for link, code := range map[string]string{wrong: "SignatureDoesNotMatch", unsigned: "AccessDenied"} {
		reply := holder.Get(link)
		Equal(t, "the status of "+code, reply.StatusCode, http.StatusForbidden)
		Contains(t, "the refusal", string(reply.Bytes[:min(len(reply.Bytes), 500)]), code)
	}
}
