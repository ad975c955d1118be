package youtube

import (
	"cmp"
	"fmt"
	"mime"
	"strings"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

// Format is one entry of a player answer.
type Format struct {
	sabr.FormatID
	Length  int64 // 0 if the answer does not say
	MIME    string
	Quality string
	Init    cachestore.Span
	Index   cachestore.Span
}

// object returns the format as the store knows it, once its length is known.
func (f Format) object(length int64) cachestore.ObjectSpec {
	mediaType, _, _ := mime.ParseMediaType(f.MIME)
	kind, _, _ := strings.Cut(mediaType, "/")
	extensions := map[string]string{"video/mp4": ".mp4", "audio/mp4": ".m4a", "video/webm": ".webm", "audio/webm": ".webm", "video/3gpp": ".3gp"}
	return cachestore.ObjectSpec{
		Name: f.FormatID.String(), Length: length,
		Label: fmt.Sprintf("%s %d", cmp.Or(f.Quality, kind), f.Itag), Extension: extensions[mediaType],
	}
}

// streamed returns the formats as SABR knows them.
func streamed(formats []Format) (list []sabr.Format) {
	for _, f := range formats {
		track := sabr.Video
		if strings.HasPrefix(f.MIME, "audio/") {
			track = sabr.Audio
		}
		if f.LMT != 0 {
			list = append(list, sabr.Format{FormatID: f.FormatID, Track: track, Length: f.Length})
		}
	}
	return list
}
