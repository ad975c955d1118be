package lab

import (
	"encoding/json"
	"fmt"
	"hash/crc32"
	"image"
	"image/color"
	"image/jpeg"
	"maps"
	"math"
	"net/http"
	"slices"
	"strings"
)

const thumbnailHost = "i.ytimg.com"

// UnreadableQuery is answered with a page that has no data in it, as after a redesign.
const UnreadableQuery = "redesigned"

// serveResults lists the public videos whose titles hold the query.
func (y *YouTube) serveResults(w http.ResponseWriter, r *http.Request) {
	query := strings.ToLower(r.FormValue("search_query"))
	if query == UnreadableQuery {
		writeEncoded(w, r, "text/html", []byte("<!doctype html><title>YouTube's own results</title>"))
		return
	}
	y.mu.Lock()
	defer y.mu.Unlock()
	var rows []string
	for _, id := range slices.Sorted(maps.Keys(y.videos)) {
		if video := y.videos[id]; video.Kind == Public && strings.Contains(strings.ToLower(video.Title), query) {
			title, _ := json.Marshal(video.Title)
			const row = `{"videoRenderer":{"videoId":%q,"title":{"runs":[{"text":%s}]},"ownerText":{"runs":[{"text":"Mock YouTube"}]}}}`
			rows = append(rows, fmt.Sprintf(row, id, title))
		}
	}
	if len(rows) == 0 {
		rows = []string{`{"backgroundPromoRenderer":{}}`}
	}
	const page = `<!doctype html><script>var ytInitialData = {"contents":{"twoColumnSearchResultsRenderer":` +
		`{"primaryContents":{"sectionListRenderer":{"contents":[{"itemSectionRenderer":{"contents":[%s]}}]}}}}};</script>`
	writeEncoded(w, r, "text/html; charset=utf-8", fmt.Appendf(nil, page, strings.Join(rows, ",")))
}

// serveThumbnail draws rings whose colour and centre come from the video's id.
func serveThumbnail(w http.ResponseWriter, r *http.Request) {
	seed := crc32.ChecksumIEEE([]byte(r.PathValue("id")))
	picture := image.NewRGBA(image.Rect(0, 0, 320, 180))
	for y := range 180 {
		for x := range 320 {
			ring := min(math.Hypot(float64(x-int(seed>>16&255)-32), float64(y-int(seed>>24&127)-26))/36, 7)
			picture.Set(x, y, color.YCbCr{Y: 200 - 18*uint8(ring), Cb: 96 + uint8(seed&63), Cr: 96 + uint8(seed>>8&63)})
		}
	}
	jpeg.Encode(w, picture, nil)
}
