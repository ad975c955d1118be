package proxy

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
)

type readingConn struct {
	net.Conn
	from io.Reader
}

func (c readingConn) Read(p []byte) (int, error) { return c.from.Read(p) }

// readLeniently returns the final response's status, fields and body.
func readLeniently(from io.Reader) string {
	conn := &lenientConn{Conn: readingConn{from: from}}
	conn.expectHead()
	for reader := bufio.NewReader(conn); ; {
		response, err := http.ReadResponse(reader, nil)
		if err != nil {
			return "refused"
		}
		if response.StatusCode >= http.StatusOK {
			body, _ := io.ReadAll(response.Body)
			return fmt.Sprintf("%d %v %q", response.StatusCode, response.Header, body)
		}
	}
}

var sloppyAnswers = map[string]string{
	"HTTP/1.1 200 OK\r\nA: 1\r\nno colon\r\n folded\r\nB: 2\r\n\r\nno colon\r\n\r\n":     `200 map[A:[1] B:[2]] "no colon\r\n\r\n"`,
	"HTTP/1.1 200 OK\r\n indented: 1\r\n: 2\r\nTwo Words: 3\r\nA : 4\r\n\r\n":            `200 map[A:[4]] ""`,
	"\r\nhttp/1.1 200\nA: x\x01y\n\tz\nB: \xe9\n\nbody":                                  "200 map[A:[x y z] B:[\xe9]] \"body\"",
	"HTTP/1.1 103 Early\r\nsloppy\r\n\r\nHTTP/1.1 200 OK\r\nsloppy\r\n\r\nbody":          `200 map[] "body"`,
	"HTTP/1.1 200 OK\r\nContent-Length: 2, 2\r\n\r\nbody":                                `200 map[Content-Length:[2]] "bo"`,
	"HTTP/1.1 200 OK\r\nContent-Length: many\r\nTransfer-Encoding: identity\r\n\r\nbody": `200 map[] "body"`,
	"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked, chunked\r\n\r\n1\r\na\r\n0\r\n\r\n":  `200 map[] "a"`,
	"HTTP/1.1 200 OK\r\nContent-Length: 2\r\nContent-Length: 3\r\n\r\nbody":              "refused",
	"HTTP/1.1 200 OK\r\nA: cut": "refused",
	"ICY 200 OK\r\n\r\nbody":    "refused",
}

func TestHeadsAreReadAsBrowsersReadThem(t *testing.T) {
	for answer, want := range sloppyAnswers {
		for _, from := range []io.Reader{strings.NewReader(answer), iotest.OneByteReader(strings.NewReader(answer))} {
			if got := readLeniently(from); got != want {
				t.Errorf("%q: got %s, want %s", answer, got, want)
			}
		}
	}
}

func FuzzLenientHead(f *testing.F) {
	for answer := range sloppyAnswers {
		f.Add(answer)
	}
	f.Fuzz(func(t *testing.T, answer string) {
		whole, dripped := readLeniently(strings.NewReader(answer)), readLeniently(iotest.OneByteReader(strings.NewReader(answer)))
		if whole != dripped {
			t.Errorf("at once it is %s, and byte by byte %s", whole, dripped)
		}
	})
}
