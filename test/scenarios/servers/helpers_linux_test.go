package servers

import (
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const (
	mib       = 1 << 20
	plainSite = "http://" + lab.SiteHost
	site      = "https://" + lab.SiteHost
)

// server is a real web server on loopback, with its files under dir.
type server struct {
	t            *testing.T
	dir, address string
}

func newServer(t *testing.T) *server {
	t.Parallel()
	// Not t.TempDir: a server that drops root must be able to reach it.
	dir, err := os.MkdirTemp("", "potluck-server-")
	Check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	Check(t, os.Chmod(dir, 0o755))
	return &server{t: t, dir: dir, address: FreeAddress(t)}
}

func (s *server) path(name string) string { return filepath.Join(s.dir, name) }

// put writes a file that was last changed a year ago.
func (s *server) put(name string, content lab.Content) {
	data, err := io.ReadAll(io.NewSectionReader(content, 0, content.Size()))
	Check(s.t, err)
	Check(s.t, os.MkdirAll(filepath.Dir(s.path(name)), 0o755))
	Check(s.t, os.WriteFile(s.path(name), data, 0o644))
	old := time.Now().AddDate(-1, 0, 0).Truncate(365 * 24 * time.Hour)
	Check(s.t, os.Chtimes(s.path(name), old, old))
}

func (s *server) configure(text string) (path string) {
	s.put("server.conf", strings.NewReader(strings.NewReplacer("DIR", s.dir, "ADDRESS", s.address).Replace(text)))
	return s.path("server.conf")
}

func (s *server) run(program string, args ...string) {
	var output strings.Builder
	command := exec.Command(Tool(s.t, program, "/usr/sbin/"+program), args...)
	command.Stdout, command.Stderr = &output, &output
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // Apache signals its whole group as it stops
	Check(s.t, command.Start())
	s.t.Cleanup(func() {
		syscall.Kill(-command.Process.Pid, syscall.SIGKILL)
		command.Wait()
		if s.t.Failed() {
			s.t.Logf("%s said:\n%s", program, &output)
		}
	})
	Eventually(s.t, program+" to listen", func() bool {
		conn, err := net.Dial("tcp", s.address)
		return err == nil && conn.Close() == nil
	})
}

// nginx serves DIR/www, with the given lines in its server block.
func (s *server) nginx(lines string) {
	s.run("nginx", "-e", "stderr", "-c", s.configure(`daemon off; master_process off; pid DIR/pid; events {}
		http {
			access_log off; types { video/mp4 mp4; text/html html; application/json json; }
			client_body_temp_path DIR/temp; proxy_temp_path DIR/temp; fastcgi_temp_path DIR/temp; uwsgi_temp_path DIR/temp; scgi_temp_path DIR/temp;
			server { root DIR/www; `+lines+` }
		}`))
}

// apache serves DIR/www, with the given further lines.
func (s *server) apache(lines string) {
	s.put("types", strings.NewReader("video/mp4 mp4\ntext/html html\n"))
	for _, module := range []string{"rewrite", "mime", "authz_core", "mpm_event"} {
		lines = "LoadModule " + module + "_module /usr/lib/apache2/modules/mod_" + module + ".so\n" + lines
	}
	s.run("apache2", "-DFOREGROUND", "-f", s.configure(lines+`
		ServerRoot DIR
		ServerName localhost
		Listen ADDRESS
		PidFile DIR/pid
		ErrorLog DIR/errors
		TypesConfig DIR/types
		DocumentRoot DIR/www
		User nobody
		Group nogroup
	`))
}

// behind sends every name to the server.
func (s *server) behind(c *configs.Client) { c.ConnectTo = []string{"::" + s.address} }

// certify makes DIR/root.pem, an intermediate, and a key and certificate for the site that name issuerURL.
func (s *server) certify(issuerURL string) {
	issue := func(name, subject, issuer string, extensions ...string) {
		args := []string{"req", "-x509", "-nodes", "-newkey", "rsa:2048", "-days", "7", "-subj", "/CN=" + subject, "-keyout", s.path(name + ".key"), "-out", s.path(name + ".pem")}
		if issuer != "" {
			args = append(args, "-CA", s.path(issuer+".pem"), "-CAkey", s.path(issuer+".key"))
		}
		for _, extension := range extensions {
			args = append(args, "-addext", extension)
		}
		Run(s.t, "openssl", args...)
	}
	issue("root", "Test root", "")
	issue("issuer", "Test issuer", "root")
	issue("site", lab.SiteHost, "issuer", "basicConstraints=CA:FALSE", "subjectAltName=DNS:"+lab.SiteHost, "authorityInfoAccess=caIssuers;URI:"+issuerURL)
	Run(s.t, "openssl", "x509", "-in", s.path("issuer.pem"), "-outform", "DER", "-out", s.path("issuer.der"))
	Run(s.t, "sh", "-c", `cat "$0/site.pem" "$0/issuer.pem" >"$0/chain.pem"`, s.dir)
}

func (s *server) trusted(c *configs.Client) { c.UpstreamCA = s.path("root.pem") }
