package youtube

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/media/mediatype"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// Format is one entry of a player answer.
type Format struct {
	sabr.FormatID
	Length   int64         // 0 if the answer does not say
	Duration time.Duration // likewise
	MIME     string
	Quality  string
	Init     byterange.Span
	Index    byterange.Span
}

// object returns the format as the store knows it, once its length is known.
func (f Format) object(length int64) cachestore.ObjectSpec {
	kind, _, _ := strings.Cut(mediatype.Parse(f.MIME), "/")
	return cachestore.ObjectSpec{
		Name: f.FormatID.String(), Length: length,
		Label: fmt.Sprintf("%s %d", cmp.Or(f.Quality, kind), f.Itag), Extension: mediatype.ExtensionFor(f.MIME),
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
