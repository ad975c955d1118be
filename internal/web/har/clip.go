package har

import (
	"bufio"
	"bytes"
	"errors"
	"io"
)

var errValueTooLarge = errors.New("value too large")

// clipper passes JSON on with each string cut at about MaxString bytes, since encoding/json holds a whole string in memory.
type clipper struct {
	source *bufio.Reader
	// allowance is how much more may be passed on. Its reader renews it for each value.
	allowance int

	inString, escaped bool
	// length is how much of the present string has been passed on, and digits what is left of a \u escape.
	length, digits int
}

func (c *clipper) Read(p []byte) (int, error) {
	if c.allowance <= 0 {
		return 0, errValueTooLarge
	}
	if c.full() {
		if err := c.skipToQuote(); err != nil {
			return 0, err
		}
	}
	if _, err := c.source.Peek(1); err != nil {
		return 0, err
	}
	text, _ := c.source.Peek(min(len(p), c.source.Buffered()))
	n := 0
	for n < len(text) && (n == 0 || !c.full()) {
		c.step(text[n])
		n++
	}
	c.allowance -= n
	return io.ReadFull(c.source, p[:n])
}

// full reports whether the string is long enough, and can be cut here.
func (c *clipper) full() bool {
	return c.length >= MaxString && !c.escaped && c.digits == 0
}

func (c *clipper) step(b byte) {
	if !c.inString {
		c.inString = b == '"'
		return
	}
	c.length++
	switch {
	case c.escaped:
		c.escaped = false
		if b == 'u' {
			c.digits = 4
		}
	case c.digits > 0:
		c.digits--
	case b == '\\':
		c.escaped = true
	case b == '"':
		c.inString = false
		c.length = 0
	}
}

// skipToQuote drops the rest of a string, but for the quote that ends it.
func (c *clipper) skipToQuote() error {
	for {
		if _, err := c.source.Peek(2); err != nil {
			return err
		}
		text, _ := c.source.Peek(c.source.Buffered())
		// With no quote, the last byte stays, since it may be escaped.
		end := bytes.IndexByte(text, '"')
		found := end >= 0
		if !found {
			end = len(text) - 1
		}
		backslashes := end - len(bytes.TrimRight(text[:end], `\`))
		escaped := backslashes % 2
		c.source.Discard(end + escaped)
		if found && escaped == 0 {
			return nil
		}
	}
}
