package platforms

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
)

var (
	trackName     = regexp.MustCompile(`\w+_stream\.m3u8`)
	initName      = regexp.MustCompile(`#EXT-X-MAP:URI="(.*?)"`)
	hintedPart    = regexp.MustCompile(`#EXT-X-PRELOAD-HINT:TYPE=PART,URI="(.*_part)(\d+)\.mp4"`)
	mediaSequence = regexp.MustCompile(`#EXT-X-MEDIA-SEQUENCE:(\d+)`)
)

// maxBehind is how many parts a player may have yet to fetch, before it skips to the live edge.
const maxBehind = 4

// partPlayer is several viewers who take each part as soon as it exists. They keep in step, so that even on a busy
// machine they want the same parts. With hints, they ask for each before the playlist lists it.
type partPlayer struct {
	ctx       context.Context
	t         testing.TB
	addresses []string
	hints     bool
}

// play returns when ctx ends.
func (p partPlayer) play() {
	var tracks sync.WaitGroup
	for _, track := range trackName.FindAllString(p.get("index.m3u8"), -1) {
		tracks.Go(func() { p.playTrack(track) })
	}
	tracks.Wait()
}

func (p partPlayer) playTrack(track string) {
	next := -1
	for query := ""; p.ctx.Err() == nil; {
		playlist := p.get(track + query)
		hint := hintedPart.FindStringSubmatch(playlist)
		if hint == nil && query == "" {
			return
		}
		if hint == nil { // the part that was waited for has left the window
			query = ""
			continue
		}
		end, _ := strconv.Atoi(hint[2])
		if next < 0 {
			p.get(initName.FindStringSubmatch(playlist)[1])
		}
		if next < 0 || end-next > maxBehind {
			next = end
		}
		if p.hints {
			end++
		}
		for ; next < end; next++ {
			p.get(fmt.Sprint(hint[1], next, ".mp4"))
		}
		query = reloadAfter(playlist)
	}
}

// get has every viewer ask for a file at once, and returns the first viewer's.
func (p partPlayer) get(name string) string {
	bodies := make([][]byte, len(p.addresses))
	var asking sync.WaitGroup
	for i, address := range p.addresses {
		asking.Go(func() {
			request, _ := http.NewRequestWithContext(p.ctx, http.MethodGet, strings.TrimSuffix(address, "index.m3u8")+name, nil)
			response, err := http.DefaultClient.Do(request)
			if err != nil {
				return
			}
			defer response.Body.Close()
			if response.StatusCode != http.StatusOK {
				p.t.Logf("%s: %s", name, response.Status)
			}
			bodies[i], _ = io.ReadAll(response.Body)
		})
	}
	asking.Wait()
	return string(bodies[0])
}

// reloadAfter returns the query that waits for the part after a playlist's last.
func reloadAfter(playlist string) string {
	first, _ := strconv.Atoi(mediaSequence.FindStringSubmatch(playlist)[1])
	segments := strings.Split(playlist, "#EXTINF:")
	return fmt.Sprintf("?_HLS_msn=%d&_HLS_part=%d", first+len(segments)-1, strings.Count(segments[len(segments)-1], "#EXT-X-PART:"))
}
