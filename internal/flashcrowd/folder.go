package flashcrowd

import (
	"cmp"
	"context"
	"fmt"
	"mime"
	"net/http"
	"os"
	"path"
	"strings"
	"time"
)

const (
	// How long a file may be served without asking again, where nothing else says.
	mediaLife = time.Minute
	otherLife = 5 * time.Second

	// A search for a segment's indexes reads this many names in each of its folder and the two above.
	searchDepth = 3
	maxSearched = 20_000
	maxFound    = 64
)

// source is where an origin's files come from.
type source interface {
	open(ctx context.Context, path string) (*file, error)
	// indexesNear returns manifests that may name the files in a folder.
	indexesNear(folder string) []string
	// passes reports whether a request is for its viewer alone. Public says that the file is the same whatever the cookies.
	passes(r *http.Request, public bool) bool
	// pass answers a request for what open does not give.
	pass(w http.ResponseWriter, r *http.Request)
}

// file is an open file. Its Digest may be missing.
type file struct {
	content
	life   time.Duration
	public bool
	body   *os.File
}

var mediaTypes = map[string]string{
	".m3u8": "application/vnd.apple.mpegurl", ".mpd": "application/dash+xml", ".ts": "video/mp2t", ".m4s": "video/iso.segment",
	".mp4": "video/mp4", ".m4v": "video/mp4", ".cmfv": "video/mp4", ".webm": "video/webm", ".m4a": "audio/mp4", ".cmfa": "audio/mp4",
	".aac": "audio/aac", ".mp3": "audio/mpeg", ".vtt": "text/vtt",
}

func extension(name string) string { return strings.ToLower(path.Ext(name)) }

func isIndex(name string) bool { return extension(name) == ".m3u8" || extension(name) == ".mpd" }

func isMedia(name string) bool { return mediaTypes[extension(name)] != "" }

func typeOf(name string) string {
	return cmp.Or(mediaTypes[extension(name)], mime.TypeByExtension(extension(name)), "application/octet-stream")
}

// folder serves a directory, without its hidden files or links that lead out of it.
type folder string

func (f folder) open(_ context.Context, requested string) (*file, error) {
	name := "." + requested
	if strings.HasSuffix(name, "/") {
		name += "index.html"
	}
	// It is opened each time, because a script may remove the folder and make it again.
	root, err := os.OpenRoot(string(f))
	if err != nil {
		return nil, errNotFound
	}
	defer root.Close()
	// Opening a named pipe would block.
	if info, err := root.Stat(name); err != nil || !info.Mode().IsRegular() || strings.Contains(requested, "/.") {
		return nil, errNotFound
	}
	body, err := root.Open(name)
	if err != nil {
		return nil, errNotFound
	}
	info, err := body.Stat()
	if err != nil {
		body.Close()
		return nil, err
	}
	opened := &file{life: otherLife, public: true, body: body, content: content{
		Path: requested, Size: info.Size(), Type: typeOf(name), Tag: fmt.Sprintf(`"%x-%x"`, info.ModTime().UnixNano(), info.Size()), CacheControl: "no-cache",
	}}
	// A playlist may change twice in the second that a date can tell apart.
	if !isIndex(name) {
		opened.Modified = info.ModTime()
		if isMedia(name) {
			opened.life = mediaLife
		}
		opened.CacheControl = fmt.Sprintf("public, max-age=%.0f", opened.life.Seconds())
	}
	return opened, nil
}

func (f folder) indexesNear(dir string) (found []string) {
	for range searchDepth {
		if listing, err := os.OpenInRoot(string(f), "."+dir); err == nil {
			names, _ := listing.Readdirnames(maxSearched) // as many as could be read
			listing.Close()
			for _, name := range names {
				if isIndex(name) && len(found) < maxFound {
					found = append(found, path.Join(dir, name))
				}
			}
		}
		if dir == "/" {
			break
		}
		dir = path.Dir(dir)
	}
	return found
}

func (folder) passes(*http.Request, bool) bool { return false }

func (folder) pass(w http.ResponseWriter, r *http.Request) {
	allowAnyPage(w.Header(), r)
	w.Header().Set("Cache-Control", "no-store") // a live segment may be there in a moment
	if isRead(r) {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Allow", "GET, HEAD, OPTIONS")
	http.Error(w, "This server only serves files.", http.StatusMethodNotAllowed)
}
