package entries

import (
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

// What goes to disk holds no token. Any part of a URL may be one, and so may any header that is not known.

var diskFields = []string{
	"Accept-Ranges", "Age", "Cache-Control", "Cache-Status", "Content-Disposition", "Content-Encoding", "Content-Language",
	"Content-Length", "Content-Type", "Date", "Etag", "Expires", "Last-Modified", "Pragma", "Referrer-Policy", "Server",
	"Strict-Transport-Security", "Timing-Allow-Origin", "Vary", "Via", "X-Content-Type-Options", "X-Frame-Options",
}

func SuitsDisk(name string) bool {
	return slices.Contains(diskFields, name) || strings.HasPrefix(name, "Access-Control-") || strings.HasPrefix(name, "Cross-Origin-")
}

// forDisk returns the entry with only the known fields, and whether it lost any.
// It returns nil if it would lose one that scripts are invited to read.
func (e *Entry) forDisk() (_ *Entry, trimmed bool) {
	kept := *e
	kept.Header = maps.Clone(e.Header)
	maps.DeleteFunc(kept.Header, func(name string, _ []string) bool { return !SuitsDisk(name) })
	trimmed = len(kept.Header) < len(e.Header)
	for _, exposed := range rfc9111.List(e.Header, "Access-Control-Expose-Headers") {
		if name := http.CanonicalHeaderKey(exposed); trimmed && name == "*" || rfc9111.HasField(e.Header, name) && !SuitsDisk(name) {
			return nil, true
		}
	}
	return &kept, trimmed
}
