package labtest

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
)

// Server is a real web server on loopback, with its files under Dir.
type Server struct {
	t            testing.TB
	Dir, Address string
}

// NewServer makes the test parallel, and starts nothing yet.
func NewServer(t testing.TB) *Server {
	if test, ok := t.(*testing.T); ok {
		test.Parallel()
	}
	// Not t.TempDir: a server that drops root must be able to reach it.
	dir, err := os.MkdirTemp("", "potluck-server-")
	Check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	Check(t, os.Chmod(dir, 0o755))
	return &Server{t: t, Dir: dir, Address: FreeAddress(t)}
}

// Path returns the place of one of its files.
func (s *Server) Path(name string) string { return filepath.Join(s.Dir, name) }

// Put writes a file that was last changed a year ago.
func (s *Server) Put(name string, content lab.Content) {
	data, err := io.ReadAll(io.NewSectionReader(content, 0, content.Size()))
	Check(s.t, err)
	Check(s.t, os.MkdirAll(filepath.Dir(s.Path(name)), 0o755))
	Check(s.t, os.WriteFile(s.Path(name), data, 0o644))
	old := time.Now().AddDate(-1, 0, 0).Truncate(365 * 24 * time.Hour)
	Check(s.t, os.Chtimes(s.Path(name), old, old))
}

func (s *Server) configure(text string) (path string) {
	s.Put("server.conf", strings.NewReader(strings.NewReplacer("DIR", s.Dir, "ADDRESS", s.Address).Replace(text)))
	return s.Path("server.conf")
}

// Run starts a program in Dir, and waits until it listens at Address. It ends with the test.
func (s *Server) Run(program string, args ...string) {
	var output strings.Builder
	command := exec.Command(Tool(s.t, program, "/usr/sbin/"+program), args...)
	command.Dir = s.Dir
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
		conn, err := net.Dial("tcp", s.Address)
		return err == nil && conn.Close() == nil
	})
}

// Nginx serves DIR/www, with the given lines in its server block.
func (s *Server) Nginx(lines string) {
	s.Run("nginx", "-e", "stderr", "-c", s.configure(`daemon off; master_process off; pid DIR/pid; events {}
		http {
			access_log off; types { video/mp4 mp4; text/html html; application/json json; }
			client_body_temp_path DIR/temp; proxy_temp_path DIR/temp; fastcgi_temp_path DIR/temp; uwsgi_temp_path DIR/temp;
			scgi_temp_path DIR/temp;
			server { root DIR/www; `+lines+` }
		}`))
}

// Apache serves DIR/www, with the given further lines.
func (s *Server) Apache(lines string) {
	s.Put("types", strings.NewReader("video/mp4 mp4\ntext/html html\n"))
	for _, module := range []string{"rewrite", "mime", "authz_core", "mpm_event"} {
		lines = "LoadModule " + module + "_module /usr/lib/apache2/modules/mod_" + module + ".so\n" + lines
	}
	s.Run("apache2", "-DFOREGROUND", "-f", s.configure(lines+`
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

// Behind sends every name to the server.
func (s *Server) Behind(c *configs.Client) { c.ConnectTo = []string{"::" + s.Address} }
