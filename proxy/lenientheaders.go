package proxy

import (
	"bytes"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"golang.org/x/net/http/httpguts"

	"github.com/potluck-cache/potluck/internal/web/httpserve"
	"github.com/potluck-cache/potluck/internal/web/sniff"
)

// lenientConn reads the heads of HTTP/1 responses as browsers do, and gives net/http a form that it accepts.
// A tunnel would come too late for the request that met the fault, and plain HTTP has none.
type lenientConn struct {
	net.Conn
	// expecting says that the next bytes start a head, and answered that a final one has come.
	expecting, answered atomic.Bool
	// head is repaired and unread is as it came. Both are yet to be given out.
	head, unread []byte
}

// expectHead is called before each request is written.
func (c *lenientConn) expectHead() {
	c.answered.Store(false)
	c.expecting.Store(true)
}

func (c *lenientConn) Read(p []byte) (int, error) {
	if len(c.head)+len(c.unread) == 0 {
		n, err := c.Conn.Read(p)
		if n == 0 || !c.expecting.Load() { // looked at after the read, which may have begun while the connection was idle
			return n, err
		}
		c.unread = slices.Clone(p[:n])
	}
	if len(c.head) == 0 && c.expecting.Load() {
		if err := c.readHead(p); err != nil {
			return 0, err
		}
	}
	next := &c.head
	if len(c.head) == 0 {
		next = &c.unread
	}
	n := copy(p, *next)
	*next = (*next)[n:]
	return n, nil
}

// readHead moves a head out of unread. What is no head stays there, for net/http to refuse.
func (c *lenientConn) readHead(buf []byte) error {
	const protocol = "HTTP/"
	for searched := 0; ; {
		c.unread = bytes.TrimLeft(c.unread, " \t\r\n")
		foreign := len(c.unread) >= len(protocol) && !bytes.EqualFold(c.unread[:len(protocol)], []byte(protocol))
		if foreign || len(c.unread) > httpserve.MaxHeaderBytes {
			break
		}
		if end := endOfHead(c.unread, searched); end > 0 {
			c.head = repairHead(string(c.unread[:end]))
			c.unread = c.unread[end:]
			if isInterim(c.head) {
				return nil
			}
			break
		}
		searched = max(0, len(c.unread)-len("\n\r"))
		n, err := c.Conn.Read(buf)
		if n == 0 && err != nil {
			return err
		}
		c.unread = append(c.unread, buf[:n]...)
	}
	c.expecting.Store(false)
	c.answered.Store(true)
	return nil
}

// CloseWrite keeps half-close working after an upgrade.
func (c *lenientConn) CloseWrite() error { return sniff.CloseWrite(c.Conn) }

// endOfHead returns the offset after the first empty line that is not before from, or 0.
func endOfHead(text []byte, from int) int {
	for i := from; i < len(text); i++ {
		for _, end := range []string{"\n\n", "\n\r\n"} {
			if text[i] == '\n' && bytes.HasPrefix(text[i:], []byte(end)) {
				return i + len(end)
			}
		}
	}
	return 0
}

func isInterim(head []byte) bool {
	_, status, _ := bytes.Cut(head, []byte(" "))
	return bytes.HasPrefix(status, []byte("1")) && !bytes.HasPrefix(status, []byte("101"))
}

type field struct{ name, value string }

// repairHead leaves out the lines that a browser would ignore.
func repairHead(head string) []byte {
	statusLine, rest, _ := strings.Cut(head, "\n")
	version, status, _ := strings.Cut(strings.TrimSpace(statusLine), " ")
	repaired := make([]byte, 0, len(head)+16)
	repaired = append(repaired, strings.ToUpper(version)+" "+strings.TrimSpace(status)+"\r\n"...)
	chunked := false
	for _, f := range fieldsOf(rest) {
		switch {
		case strings.EqualFold(f.name, "Transfer-Encoding"):
			chunked = chunked || httpguts.HeaderValuesContainsToken([]string{f.value}, "chunked")
		case strings.EqualFold(f.name, "Content-Length"):
			// Lengths that differ stay, and are refused: a browser refuses them too.
			for length := range strings.SplitSeq(f.value, ",") {
				if n, err := strconv.ParseUint(strings.TrimSpace(length), 10, 63); err == nil {
					repaired = append(repaired, "Content-Length: "+strconv.FormatUint(n, 10)+"\r\n"...)
				}
			}
		default:
			repaired = append(repaired, f.name+": "+f.value+"\r\n"...)
		}
	}
	if chunked {
		repaired = append(repaired, "Transfer-Encoding: chunked\r\n"...)
	}
	return append(repaired, "\r\n"...)
}

// fieldsOf joins folded lines, and turns control characters into spaces.
func fieldsOf(lines string) (fields []field) {
	mayFold := false
	for line := range strings.Lines(lines) {
		text := []byte(strings.TrimRight(line, "\r\n"))
		for i, b := range text {
			if b < ' ' && b != '\t' || b == 0x7f {
				text[i] = ' '
			}
		}
		if line[0] == ' ' || line[0] == '\t' {
			if mayFold {
				fields[len(fields)-1].value += " " + strings.Trim(string(text), " \t")
			}
			continue
		}
		name, value, hasColon := strings.Cut(string(text), ":")
		name = strings.TrimRight(name, " \t")
		mayFold = hasColon && httpguts.ValidHeaderFieldName(name)
		if mayFold {
			fields = append(fields, field{name, strings.Trim(value, " \t")})
		}
	}
	return fields
}
