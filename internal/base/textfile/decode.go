package textfile

import (
	"bytes"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Lenient returns text with UTF-16 decoded, no byte-order mark and Unix line ends.
// Bytes that are not UTF-8 stay, for formats in which a title may hold anything.
func Lenient(text []byte) []byte {
	if decoded, _, err := transform.Bytes(unicode.BOMOverride(unmarked(text).NewDecoder()), text); err == nil {
		text = decoded
	}
	return bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
}
