package textfile

import (
	"bufio"
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Stream decodes UTF-16 and drops a byte-order mark, for text that is too long to hold. Line ends stay.
func Stream(text io.Reader) io.Reader {
	buffered := bufio.NewReader(text)
	start, _ := buffered.Peek(2) // an error shows again at the first read
	return transform.NewReader(buffered, unicode.BOMOverride(unmarked(start).NewDecoder()))
}
