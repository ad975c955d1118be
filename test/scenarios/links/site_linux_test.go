package links

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/certs"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const (
	siteHost        = "lectures.test"
	masterPlaylist  = "/lecture/master.m3u8"
	segmentDuration = 4 * time.Second

	// A rendition is known by its bits a second.
	low, standard, high = 800 * kbit, 2500 * kbit, 5000 * kbit

	filePath = "/lecture.mp4"
	fileSize = 32 << 20
)

// site is the files that the origins serve, with their certificate.
type site struct {
	t   testing.TB
	dir string
	// files holds each path's bytes, for players to check.
	files  map[string][]byte
	random *rand.ChaCha8
}

func newSite(t testing.TB) *site {
	s := &site{t: t, dir: t.TempDir(), files: map[string][]byte{}, random: rand.NewChaCha8([32]byte{})}
	ca, err := certs.NewMachine(s.dir, []string{siteHost})
	Check(t, err)
	leaf, err := ca.Leaf(siteHost)
	Check(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(leaf.PrivateKey)
	Check(t, err)
	text := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})
	for _, certificate := range leaf.Certificate {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})...)
	}
	Check(t, os.WriteFile(filepath.Join(s.dir, "site.pem"), text, 0o600))
	return s
}

func (s *site) caFile() string { return filepath.Join(s.dir, certs.RootFile) }

func (s *site) publish(path string, data []byte) {
	s.files[path] = data
	file := filepath.Join(s.dir, "www", path)
	Check(s.t, os.MkdirAll(filepath.Dir(file), 0o755))
	Check(s.t, os.WriteFile(file, data, 0o644))
	yesterday := time.Now().Add(-24 * time.Hour)
	Check(s.t, os.Chtimes(file, yesterday, yesterday))
}

func (s *site) noise(size int) []byte {
	data := make([]byte, size)
	s.random.Read(data)
	return data
}

// publishLecture writes a stream of noise in MPEG-TS packets. A segment's size is within 10% of what its rendition states.
func (s *site) publishLecture(segments int) {
	const packetSize, syncByte = 188, 0x47
	master := "#EXTM3U\n"
	for _, rate := range []int{low, standard, high} {
		name := fmt.Sprint(rate/kbit, "k")
		master += fmt.Sprintf("#EXT-X-STREAM-INF:BANDWIDTH=%d\n%s/index.m3u8\n", rate, name)
		playlist := "#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-TARGETDURATION:4\n#EXT-X-PLAYLIST-TYPE:VOD\n"
		for i := range segments {
			size := float64(rate) / 8 * segmentDuration.Seconds() * (0.9 + 0.2*rand.New(s.random).Float64())
			data := s.noise(int(size) / packetSize * packetSize)
			for at := 0; at < len(data); at += packetSize {
				data[at] = syncByte
			}
			s.publish(fmt.Sprintf("/lecture/%s/%d.ts", name, i), data)
			playlist += fmt.Sprintf("#EXTINF:%.3f,\n%d.ts\n", segmentDuration.Seconds(), i)
		}
		s.publish("/lecture/"+name+"/index.m3u8", []byte(playlist+"#EXT-X-ENDLIST\n"))
	}
	s.publish(masterPlaylist, []byte(master))
}

// nginx is the origin of one network.
type nginx struct {
	*host
	accessLog string
}

// With no master process, nginx changes no user, which a user namespace would refuse.
const nginxConfig = `daemon off; master_process off; pid DIR/nginx.pid; error_log stderr;
events {}
http {
	types { application/vnd.apple.mpegurl m3u8; video/mp2t ts; video/mp4 mp4; }
	client_body_temp_path DIR; proxy_temp_path DIR; fastcgi_temp_path DIR; uwsgi_temp_path DIR; scgi_temp_path DIR;
	log_format cost '$bytes_sent $msec $request_time $remote_addr $status $request $http_range';
	access_log LOG cost;
	server {
		listen 443 ssl PROTOCOL;
		ssl_protocols TLSv1.3; ssl_certificate SITE/site.pem; ssl_certificate_key SITE/site.pem;
		root SITE/www; expires 1h;
	}
}`

func (s *site) serve(h *host, logs string, http1 bool) *nginx {
	dir := s.t.TempDir()
	origin := &nginx{h, filepath.Join(logs, h.name+"-access.log")}
	os.Remove(origin.accessLog) // that of an earlier run
	protocol := "http2"
	if http1 {
		protocol = ""
	}
	config := strings.NewReplacer("DIR", dir, "SITE", s.dir, "LOG", origin.accessLog, "PROTOCOL", protocol).Replace(nginxConfig)
	Check(s.t, os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(config), 0o600))
	h.start(filepath.Join(logs, h.name+".log"), "nginx", "-e", "stderr", "-c", filepath.Join(dir, "nginx.conf"))
	Eventually(s.t, "nginx to listen", func() bool { return h.reaches(originAddress+":443", time.Second) })
	return origin
}

// cost is what the origin wrote to its sockets, headers included, whether or not anyone read it.
type cost struct{ Bytes, Requests int64 }

// written covers the requests that have ended.
func (n *nginx) written() (total cost) {
	log, err := os.ReadFile(n.accessLog)
	Check(n.t, err)
	for line := range strings.Lines(string(log)) {
		var bytes int64
		_, err := fmt.Sscan(line, &bytes)
		Check(n.t, err)
		total.Bytes += bytes
		total.Requests++
	}
	return total
}

// writtenSince waits for every connection to close, since nginx logs a request only at its end.
func (n *nginx) writtenSince(before cost) cost {
	Eventually(n.t, "the origin's connections to close", func() bool {
		return n.output("ss", "-Htn", "state", "established", "state", "close-wait") == ""
	})
	now := n.written()
	return cost{now.Bytes - before.Bytes, now.Requests - before.Requests}
}
