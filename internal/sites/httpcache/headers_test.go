package httpcache

import (
	"net/http"
	"strings"
	"time"
)

// noon is when virtual time starts, and when the entries here were received.
var noon = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

func httpDate(fromNoon time.Duration) string { return noon.Add(fromNoon).Format(http.TimeFormat) }

// fields reads "Name: value | Name: value".
func fields(text string) http.Header {
	header := http.Header{}
	for line := range strings.SplitSeq(text, "|") {
		if name, value, ok := strings.Cut(line, ":"); ok {
			header.Add(strings.TrimSpace(name), strings.TrimSpace(value))
		}
	}
	return header
}
