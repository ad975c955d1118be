// Package source is where an origin's files come from: a Folder, or an Upstream server behind a reverse proxy.
package source

import (
	"context"
	"net/http"
	"os"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

// How long a file may be served without asking its source again.
const (
	// MinTTL collapses a crowd's requests for what must always be revalidated, such as a live playlist.
	MinTTL = 250 * time.Millisecond
	// DefaultTTL is for a file that states no lifetime.
	DefaultTTL = 5 * time.Second
	// MediaTTL is for a segment in a folder, and is the most that any file gets.
	MediaTTL = time.Minute
)

// MaxKnownPaths bounds each of an origin's tables of files.
const MaxKnownPaths = 100_000

// Source is safe for concurrent use.
type Source interface {
	// Open returns a file that every viewer may get. The caller must close its Body.
	Open(ctx context.Context, path string) (*File, error)
	// ManifestsNear returns manifests that may list the files in a folder.
	ManifestsNear(dir string) []string
	// MustPass reports whether a request is for its viewer alone. public is the file's Public.
	MustPass(r *http.Request, public bool) bool
	// Pass responds to a request for what Open does not give.
	Pass(w http.ResponseWriter, r *http.Request)
}

// File is an open file. Its Digest may be missing.
type File struct {
	protocol.FileInfo
	TTL time.Duration
	// Public says that the file is the same whatever the cookies.
	Public bool
	Body   *os.File
}
