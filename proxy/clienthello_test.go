package proxy

import (
	"bytes"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func recordedHello(name string, protocols ...string) []byte {
	client, server := net.Pipe()
	defer server.Close()
	go tls.Client(client, &tls.Config{ServerName: name, NextProtos: protocols}).Handshake()
	record := make([]byte, maxHelloBytes)
	n, _ := server.Read(record)
	return record[:n]
}

// inSmallRecords spreads a handshake message over many TLS records.
func inSmallRecords(record []byte) (records []byte) {
	for part := range slices.Chunk(record[5:], 20) {
		records = slices.Concat(records, record[:3], []byte{0, byte(len(part))}, part)
	}
	return records
}

func TestHelloIsReadHoweverItArrives(t *testing.T) {
	for name, c := range map[string]struct {
		sent []byte
		want clientHello
	}{
		"a browser's":      {recordedHello("Video.Test", "h2"), clientHello{"video.test", true}},
		"in small records": {inSmallRecords(recordedHello("video.test")), clientHello{"video.test", true}},
		"another protocol": {recordedHello("video.test", "imap"), clientHello{"video.test", false}},
		"no name":          {recordedHello("127.0.0.1"), clientHello{"", true}},
		"a name and port":  {recordedHello("video.test:22"), clientHello{"", true}},
		"a wildcard":       {recordedHello("*.test"), clientHello{"", true}},
		"cut short":        {recordedHello("video.test")[:100], clientHello{}},
	} {
		hello, taken := peekHello(readOnlyConn{reader: iotest.OneByteReader(bytes.NewReader(c.sent))})
		if hello != c.want || !bytes.Equal(taken, c.sent) {
			t.Errorf("%s: got %+v and %d of %d bytes", name, hello, len(taken), len(c.sent))
		}
	}
}

func FuzzPeekHello(f *testing.F) {
	f.Add(recordedHello("video.test", "h2"))
	f.Add(inSmallRecords(recordedHello("video.test")))
	f.Add(inSmallRecords(append([]byte{22, 3, 1, 0, 0, 1, 0, 0xff, 0xff}, make([]byte, 2*maxHelloBytes)...)))
	f.Add([]byte("GET / HTTP/1.1\r\n\r\n"))
	f.Fuzz(func(t *testing.T, sent []byte) {
		stream := bytes.NewReader(sent)
		hello, taken := peekHello(readOnlyConn{reader: stream})
		rest, _ := io.ReadAll(stream)
		if len(taken) > maxHelloBytes || !bytes.Equal(append(taken, rest...), sent) || strings.ContainsAny(hello.name, "/ \r\n*@") {
			t.Errorf("it took %d bytes, left %d of %d, and read the name %q", len(taken), len(rest), len(sent), hello.name)
		}
	})
}

func FuzzPlainTarget(f *testing.F) {
	for _, host := range []string{"Video.test.", "video.test:8080", "video.test:", "[::1]", "[::1]:81", "user@video.test", ""} {
		f.Add(host)
	}
	f.Fuzz(func(t *testing.T, named string) {
		target := plainTarget(&http.Request{Host: named}, "")
		host, port, err := net.SplitHostPort(target)
		if target != "" && (err != nil || host == "" || port == "" || !validPort(port) || strings.ContainsAny(host, "/ \r\n*@")) {
			t.Errorf("%q became %q", named, target)
		}
	})
}
