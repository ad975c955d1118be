package source

import (
	"context"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

// A search for a segment's manifests reads up to maxSearched names in each of its folder and the two above.
const (
	searchDepth = 3
	maxSearched = 20_000
	maxFound    = 64
)

// Folder serves a directory, without its hidden files or links that lead out of it.
type Folder string

// CheckRoot returns an error if root is not a directory, or if serving it would expose dataDir.
func CheckRoot(root, dataDir string) error {
	resolved, err := filepath.EvalSymlinks(root)
	if err != nil || !isDir(resolved) {
		return fmt.Errorf("%s is not a folder that can be read: make it, or name another", root)
	}
	data, _ := filepath.EvalSymlinks(dataDir)
	below, err := filepath.Rel(resolved, data)
	if err != nil || !filepath.IsLocal(below) {
		return nil
	}
	if below == "." || !isHidden("/"+filepath.ToSlash(below)) {
		return fmt.Errorf("%s holds the data folder, whose keys would be served to anyone: move one of them", root)
	}
	return nil
}

func isDir(name string) bool {
	info, err := os.Stat(name)
	return err == nil && info.IsDir()
}

func isHidden(requested string) bool { return strings.Contains(requested, "/.") }

// Open implements Source.
func (f Folder) Open(_ context.Context, requested string) (*File, error) {
	name := "." + requested
	if strings.HasSuffix(name, "/") {
		name += "index.html"
	}
	// The root is opened each time, because a script may remove the folder and make it again.
	root, err := os.OpenRoot(string(f))
	if err != nil {
		return nil, protocol.ErrNotFound
	}
	defer root.Close()
	// Opening a named pipe would block.
	info, err := root.Stat(name)
	if err != nil || !info.Mode().IsRegular() || isHidden(requested) {
		return nil, protocol.ErrNotFound
	}
	body, err := root.Open(name)
	if err != nil {
		return nil, protocol.ErrNotFound
	}
	info, err = body.Stat()
	if err != nil {
		body.Close()
		return nil, err
	}
	file := describeFile(name, info)
	file.Path = requested
	file.Body = body
	return file, nil
}

func describeFile(name string, info fs.FileInfo) *File {
	file := &File{TTL: DefaultTTL, Public: true}
	file.Size = info.Size()
	file.Type = protocol.ContentType(name)
	file.ETag = fmt.Sprintf(`"%x-%x"`, info.ModTime().UnixNano(), info.Size())
	// A playlist gets no Last-Modified, because it may change twice in one second.
	if protocol.IsManifest(name) {
		file.CacheControl = "no-cache"
		return file
	}
	if protocol.IsStreamFile(name) {
		file.TTL = MediaTTL
	}
	file.Modified = info.ModTime()
	file.CacheControl = fmt.Sprintf("public, max-age=%.0f", file.TTL.Seconds())
	return file
}

// ManifestsNear implements Source.
func (f Folder) ManifestsNear(dir string) (found []string) {
	for range searchDepth {
		for _, name := range f.list(dir) {
			if protocol.IsManifest(name) && len(found) < maxFound {
				found = append(found, path.Join(dir, name))
			}
		}
		if dir == "/" {
			break
		}
		dir = path.Dir(dir)
	}
	return found
}

// list returns as many names as could be read.
func (f Folder) list(dir string) []string {
	listing, err := os.OpenInRoot(string(f), "."+dir)
	if err != nil {
		return nil
	}
	defer listing.Close()
	names, _ := listing.Readdirnames(maxSearched)
	return names
}

// MustPass is always false: a folder is the same for every viewer.
func (Folder) MustPass(*http.Request, bool) bool { return false }

// Pass responds with an error.
func (Folder) Pass(w http.ResponseWriter, r *http.Request) {
	protocol.AllowCORS(w.Header(), r)
	w.Header().Set("Cache-Control", "no-store") // a live segment may be there in a moment
	if protocol.IsRead(r) {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Allow", "GET, HEAD, OPTIONS")
	http.Error(w, "This server only serves files.", http.StatusMethodNotAllowed)
}
