package lab

import (
	"cmp"
	"compress/gzip"
	_ "embed"
	"encoding/json"
	"fmt"
	"html"
	"io"
	"net/http"
	"strings"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"
)

//go:embed player.js
var playerScript []byte

// Wall is what the mock puts before viewers who are not signed in, as YouTube does to a busy address.
type Wall int

// The walls.
const (
	NoWall Wall = iota
	BotCheck
	ConsentPage
)

// SetWall raises a wall, or takes it down.
func (y *YouTube) SetWall(wall Wall) {
	y.mu.Lock()
	defer y.mu.Unlock()
	y.wall = wall
}

// redirectTarget counts a watch page's request, and returns where it is redirected, if anywhere.
func (y *YouTube) redirectTarget(id string, r *http.Request) string {
	y.mu.Lock()
	defer y.mu.Unlock()
	cookieless := r.Header.Get("Cookie") == ""
	if cookieless {
		y.signedOut[id]++
	}
	switch {
	case strings.Contains(r.UserAgent(), "Mobile"):
		return "https://m.youtube.com/watch?v=" + id
	case cookieless && y.wall == ConsentPage:
		return "https://consent.youtube.com/m"
	}
	return ""
}

func (y *YouTube) serveWatchPage(w http.ResponseWriter, r *http.Request) {
	id := cmp.Or(r.PathValue("v"), r.FormValue("v"))
	if to := y.redirectTarget(id, r); to != "" {
		http.Redirect(w, r, to, http.StatusFound)
		return
	}
	response, script := y.playerResponse(id, r)
	text, _ := json.Marshal(response)
	page := fmt.Appendf(nil,
		"<!doctype html><title>%s</title><video controls muted></video>\n"+
			"<script>var ytInitialPlayerResponse = %s;</script>\n<script type=module src=/s/player.js></script>\n",
		html.EscapeString(response.VideoDetails.Title), text)
	if script.Page != nil {
		page = script.Page(text)
	}
	out := startEncoded(w, r, "text/html; charset=utf-8")
	defer out.Close()
	out.Write(page)
	script.awaitTail(w, r, out)
	io.WriteString(out, "<p hidden>Comments and suggestions.</p>\n")
}

// servePlayerAPI wraps the response as each of the site's calls does.
func (y *YouTube) servePlayerAPI(w http.ResponseWriter, r *http.Request) {
	var request struct{ VideoID string }
	wrapping, known := map[string]struct{ head, tail string }{
		"player":               {`%s`, ``},
		"get_watch":            {`[{"responseType":"PLAYER","playerResponse":%s}`, `,{"watchNextResponse":{}}]`},
		"reel/reel_item_watch": {`{"overlay":{},"playerResponse":%s}`, ``},
	}[strings.TrimPrefix(r.URL.Path, "/youtubei/v1/")]
	if !known || json.NewDecoder(r.Body).Decode(&request) != nil {
		http.Error(w, "bad request", http.StatusBadRequest)
		return
	}
	response, script := y.playerResponse(request.VideoID, r)
	text, _ := json.Marshal(response)
	out := startEncoded(w, r, "application/json")
	defer out.Close()
	fmt.Fprintf(out, wrapping.head, text)
	if wrapping.tail != "" {
		script.awaitTail(w, r, out)
		io.WriteString(out, wrapping.tail)
	}
}

func (s Script) awaitTail(w http.ResponseWriter, r *http.Request, out encoder) {
	if s.Tail == nil {
		return
	}
	out.Flush()
	http.NewResponseController(w).Flush()
	select {
	case <-s.Tail:
	case <-r.Context().Done():
	}
}

type encoder interface {
	io.WriteCloser
	Flush() error
}

type unencoded struct{ io.Writer }

func (unencoded) Flush() error { return nil }
func (unencoded) Close() error { return nil }

// startEncoded uses the first encoding that the request lists.
func startEncoded(w http.ResponseWriter, r *http.Request, contentType string) (out encoder) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Alt-Svc", `h3=":443"`)
	encoding, _, _ := strings.Cut(r.Header.Get("Accept-Encoding"), ",")
	switch encoding {
	case "gzip":
		out = gzip.NewWriter(w)
	case "br":
		out = brotli.NewWriter(w)
	case "zstd":
		out, _ = zstd.NewWriter(w)
	default:
		return unencoded{w}
	}
	w.Header().Set("Content-Encoding", encoding)
	return out
}

func writeEncoded(w http.ResponseWriter, r *http.Request, contentType string, body []byte) {
	out := startEncoded(w, r, contentType)
	defer out.Close()
	out.Write(body)
}
