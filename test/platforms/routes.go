package platforms

import (
	"bytes"
	"crypto/md5"
	"fmt"
	"io"
	"net/http"
	"path"
	"strings"
	"sync"
	"time"
)

var published = time.Date(2024, time.September, 2, 9, 0, 0, 0, time.UTC)

// handler answers a request that its guard has allowed.
type handler func(w http.ResponseWriter, r *http.Request, viewer int)

// sender writes one file of media with a platform's headers.
type sender func(w http.ResponseWriter, r *http.Request, data []byte)

// route takes a pattern of http.ServeMux, with its host.
func (s *Site) route(pattern string, allow guard, serve handler) {
	s.Origin.Mux.HandleFunc("GET "+pattern, func(w http.ResponseWriter, r *http.Request) {
		s.allowPage(w, r)
		if viewer, allowed := allow(r); allowed {
			serve(w, r, viewer)
			return
		}
		w.Header().Set("Content-Type", "text/plain")
		w.WriteHeader(http.StatusForbidden)
		io.WriteString(w, Refusal)
	})
}

// allowPage lets the page's script read from another host.
func (s *Site) allowPage(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.Host == s.pageHost:
	case s.cookies == nil:
		w.Header().Set("Access-Control-Allow-Origin", "*")
	default:
		w.Header().Set("Access-Control-Allow-Origin", "https://"+s.pageHost)
		w.Header().Set("Access-Control-Allow-Credentials", "true")
	}
}

// plays is for a platform whose page points its player at a URL.
func (s *Site) plays(kind string, address func(viewer int) string) {
	s.playback = func(viewer int) playback { return playback{Kind: kind, URL: address(viewer)} }
}

// playsFile makes the lecture one file, at which the page points a video element.
func (s *Site) playsFile(address func(viewer int) string) {
	s.hasFile()
	s.address = func(viewer, _ int) string { return address(viewer) }
	s.plays(byElement, address)
}

func forAll(address string) func(int) string { return func(int) string { return address } }

func (s *Site) whole(send sender) handler {
	return func(w http.ResponseWriter, r *http.Request, _ int) { send(w, r, s.lecture.data) }
}

// onePiece serves the piece whose file name ends the path.
func (s *Site) onePiece(send sender) handler {
	return func(w http.ResponseWriter, r *http.Request, viewer int) {
		for i := range s.lecture.pieces {
			if address, _, _ := strings.Cut(s.address(viewer, i), "?"); path.Base(address) == path.Base(r.URL.Path) {
				send(w, r, s.lecture.piece(i))
				return
			}
		}
		http.NotFound(w, r)
	}
}

func playlist(text func(viewer int) string) handler {
	return func(w http.ResponseWriter, _ *http.Request, viewer int) {
		setHeaders(w, "Content-Type", "application/vnd.apple.mpegurl", "Cache-Control", "no-cache")
		io.WriteString(w, text(viewer))
	}
}

func redirect(to func(viewer int) string) handler {
	return func(w http.ResponseWriter, r *http.Request, viewer int) {
		http.Redirect(w, r, to(viewer), http.StatusFound)
	}
}

// setHeaders takes name and value pairs.
func setHeaders(w http.ResponseWriter, header ...string) {
	for i := 0; i < len(header); i += 2 {
		w.Header().Set(header[i], header[i+1])
	}
}

// static sends as an object store does: a date, the content's hash as ETag, and every kind of range. header replaces or adds.
func static(contentType string, header ...string) sender {
	var tags sync.Map // by the first byte's address, to hash each file once
	return func(w http.ResponseWriter, r *http.Request, data []byte) {
		tag, known := tags.Load(&data[0])
		if !known {
			tag = fmt.Sprintf(`"%x"`, md5.Sum(data))
			tags.Store(&data[0], tag)
		}
		setHeaders(w, "Content-Type", contentType, "Etag", tag.(string))
		setHeaders(w, header...)
		http.ServeContent(w, r, "", published, bytes.NewReader(data))
	}
}

// unsized sends with no length and no validator but those in header, and ignores Range.
func unsized(header ...string) sender {
	return func(w http.ResponseWriter, r *http.Request, data []byte) {
		setHeaders(w, header...)
		http.NewResponseController(w).Flush()
		if r.Method != http.MethodHead {
			w.Write(data)
		}
	}
}
