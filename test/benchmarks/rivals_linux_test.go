package benchmarks

import (
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"text/template"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/test/labtest"
)

// server is a cache that h2load can be pointed at.
type server struct {
	name       string
	pid        int
	plain, tls string
}

// settings fill in the templates in testdata.
type settings struct {
	Dir, Origin string
	Plain, TLS  netip.AddrPort
	Root        bool
}

func startNginx(b *testing.B, origin string) server {
	s := configure(b, origin)
	return s.start(b, "nginx", exec.Command(labtest.Tool(b, "nginx", "/usr/sbin/nginx"), "-e", "stderr", "-c", filepath.Join(s.Dir, "nginx.conf")))
}

func startTrafficServer(b *testing.B, origin string) server {
	s := configure(b, origin)
	command := exec.Command(labtest.Tool(b, "traffic_server"))
	command.Env = append(os.Environ(), "PROXY_CONFIG_CONFIG_DIR="+s.Dir)
	return s.start(b, "trafficserver", command)
}

func configure(b *testing.B, origin string) settings {
	// Not b.TempDir: a server that drops root must be able to reach it.
	dir, err := os.MkdirTemp("", "potluck-rival-")
	labtest.Check(b, err)
	b.Cleanup(func() { os.RemoveAll(dir) })
	labtest.Check(b, os.Chmod(dir, 0o777|os.ModeSticky))
	s := settings{Dir: dir, Origin: origin, Plain: freePort(b), TLS: freePort(b), Root: os.Geteuid() == 0}

	key := filepath.Join(dir, "key.pem")
	labtest.Run(b, "openssl", "req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
		"-subj", "/CN="+lab.SiteHost, "-keyout", key, "-out", filepath.Join(dir, "cert.pem"))
	labtest.Check(b, os.Chmod(key, 0o644))
	for _, file := range template.Must(template.ParseGlob("testdata/*")).Templates() {
		out, err := os.Create(filepath.Join(dir, file.Name()))
		labtest.Check(b, err)
		labtest.Check(b, file.Execute(out, s))
		labtest.Check(b, out.Close())
	}
	return s
}

func freePort(b *testing.B) netip.AddrPort {
	return netip.MustParseAddrPort(labtest.FreeAddress(b))
}

func (s settings) start(b *testing.B, name string, command *exec.Cmd) server {
	log, err := os.Create(filepath.Join(s.Dir, "output"))
	labtest.Check(b, err)
	defer log.Close()
	command.Stdout, command.Stderr = log, log
	labtest.Check(b, command.Start())
	b.Cleanup(func() {
		command.Process.Kill()
		if command.Wait(); b.Failed() {
			output, _ := os.ReadFile(log.Name())
			b.Logf("%s said:\n%s", name, output)
		}
	})
	labtest.Eventually(b, name+" to listen", func() bool {
		conn, err := net.Dial("tcp", s.TLS.String())
		return err == nil && conn.Close() == nil
	})
	return server{name, command.Process.Pid, s.Plain.String(), s.TLS.String()}
}
