package scenarios

import (
	"bufio"
	"crypto/tls"
	"io"
	"net/http"
	"path/filepath"
	"testing"

	. "github.com/potluck-cache/potluck/test/labtest"
)

// BenchmarkIdleRelaySessions compares a master's memory for a session with that for the connection that each client keeps anyway.
func BenchmarkIdleRelaySessions(b *testing.B) {
	const sessions = 2000
	potluck := Build(b)
	for name, request := range map[string]string{
		"connection": "POST /v1/parent/copies HTTP/1.1\r\nHost: parent\r\nContent-Length: 2\r\n\r\n{}",
		"session":    "GET /v1/relay HTTP/1.1\r\nHost: parent\r\nConnection: Upgrade\r\nUpgrade: yamux\r\n\r\n",
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				dir := filepath.Join(b.TempDir(), "master")
				members := foundCampus(b, dir)[:sessions]
				master := potluck.Start(b, "master", dir, "--listen", "127.0.0.1:0")
				before := master.Memory(b, "RssAnon")
				for _, m := range members {
					config := &tls.Config{Certificates: []tls.Certificate{m.certificate}, InsecureSkipVerify: true}
					conn, err := tls.Dial("tcp", master.Status.Listen, config)
					Check(b, err)
					b.Cleanup(func() { conn.Close() })
					io.WriteString(conn, request)
					response, err := http.ReadResponse(bufio.NewReader(conn), nil)
					Check(b, err)
					if response.StatusCode > http.StatusOK {
						b.Fatal(response.Status)
					}
				}
				b.ReportMetric(float64(master.Memory(b, "RssAnon")-before)/sessions/kib, "KiB/member")
			}
		})
	}
}
