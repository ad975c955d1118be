package lab

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/demo/ytwire"
)

func (y *YouTube) serveMedia(w http.ResponseWriter, r *http.Request) {
	params := r.URL.Query()
	for parts := strings.Split(r.URL.Path, "/")[2:]; len(parts) >= 2; parts = parts[2:] {
		params.Set(parts[0], parts[1])
	}
	if origin := r.Header.Get("Origin"); origin != "" {
		w.Header().Set("Access-Control-Allow-Origin", origin)
		w.Header().Set("Access-Control-Allow-Credentials", "true")
	}
	w.Header().Set("Cache-Control", "private, max-age=21000")
	y.mu.Lock()
	p := y.playbacks[params.Get("id")]
	allowed := p != nil && !p.refused && params.Get("sig") == signature(params.Get("id"))
	y.mu.Unlock()
	if !allowed {
		http.Error(w, "forbidden", http.StatusForbidden)
		return
	}
	if params.Has("sabr") {
		y.serveSABR(w, r, p)
		return
	}
	for _, track := range p.video.Tracks {
		if strconv.Itoa(track.Itag) != params.Get("itag") {
			continue
		}
		first, last := int64(0), track.Content.Size()-1
		fmt.Sscanf(params.Get("range"), "%d-%d", &first, &last) // whatever is absent keeps its default
		size := min(last+1, track.Content.Size()) - first
		if params.Has("ump") {
			y.writeUMP(w, append([][]byte{statusPart(1)}, y.mediaParts(0, track, track.header(p.video.ID, first, size))...))
		} else {
			track.servePlain(w, r, io.NewSectionReader(track.Content, first, size))
		}
		return
	}
	http.NotFound(w, r)
}

func (t Track) servePlain(w http.ResponseWriter, r *http.Request, body io.ReadSeeker) {
	mediaType, _, _ := strings.Cut(t.MIME, ";")
	w.Header().Set("Content-Type", mediaType)
	http.ServeContent(w, r, "", time.UnixMicro(mockLMT), body)
}

func (t Track) formatID() ytwire.Message {
	return ytwire.Message{ytwire.Int(1, int64(t.Itag)), ytwire.Int(2, mockLMT), ytwire.Text(3, t.wireXTags())}
}

func (t Track) header(videoID string, offset, size int64) ytwire.Message {
	return ytwire.Message{
		ytwire.Text(2, videoID), ytwire.Int(3, int64(t.Itag)), ytwire.Int(4, mockLMT), ytwire.Text(5, t.wireXTags()),
		ytwire.Int(6, offset), ytwire.Nested(13, t.formatID()...), ytwire.Int(14, size),
	}
}

func statusPart(status int64) []byte {
	return ytwire.MessagePart(ytwire.ProtectionStatus, ytwire.Int(1, status))
}

// mediaParts returns the header, the media and the end for the bytes that a header places.
func (y *YouTube) mediaParts(id byte, track Track, header ytwire.Message) [][]byte {
	const partSize = 64 << 10
	data := make([]byte, header.Int(14))
	track.Content.ReadAt(data, header.Int(6))
	y.mediaSent.Add(int64(len(data)))
	parts := [][]byte{ytwire.MessagePart(ytwire.MediaHeader, header.With(ytwire.Int(1, int64(id)))...)}
	for piece := range slices.Chunk(data, partSize) {
		parts = append(parts, ytwire.Part{Type: ytwire.Media, Payload: append([]byte{id}, piece...)}.Encode())
	}
	return append(parts, ytwire.Part{Type: ytwire.MediaEnd, Payload: []byte{id}}.Encode())
}

func (y *YouTube) writeUMP(w http.ResponseWriter, parts [][]byte) {
	y.mu.Lock()
	y.lastResponse = slices.Concat(parts...)
	y.mu.Unlock()
	w.Header().Set("Content-Type", ytwire.ContentType)
	for _, part := range parts {
		w.Write(part)
		http.NewResponseController(w).Flush()
	}
}
