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
)

var (
	trackName     = regexp.MustCompile(`\w+_stream\.m3u8`)
	initName      = regexp.MustCompile(`#EXT-X-MAP:URI="(.*?)"`)
	hintedPart    = regexp.MustCompile(`#EXT-X-PRELOAD-HINT:TYPE=PART,URI="(.*_part)(\d+)\.mp4"`)
	mediaSequence = regexp.MustCompile(`#EXT-X-MEDIA-SEQUENCE:(\d+)`)
)

// playParts takes every part of every track as soon as it exists, until ctx ends. Unlike a real player, it never
// falls back to whole segments on a busy machine. With hints, it asks for each part before the playlist lists it.
func playParts(ctx context.Context, address string, hints bool) {
	folder := address[:strings.LastIndex(address, "/")+1]
	get := func(name string) string {
		request, _ := http.NewRequestWithContext(ctx, http.MethodGet, folder+name, nil)
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			return ""
		}
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body)
		return string(body)
	}
	var tracks sync.WaitGroup
	for _, track := range trackName.FindAllString(get("index.m3u8"), -1) {
		tracks.Go(func() { playTrack(get, track, hints) })
	}
	tracks.Wait()
}

func playTrack(get func(name string) string, track string, hints bool) {
	next := -1
	for playlist := get(track); hintedPart.MatchString(playlist); playlist = get(track + reloadAfter(playlist)) {
		hint := hintedPart.FindStringSubmatch(playlist)
		end, _ := strconv.Atoi(hint[2])
		if next < 0 {
			next = end
			get(initName.FindStringSubmatch(playlist)[1])
		}
		if hints {
			end++
		}
		for ; next < end; next++ {
			get(fmt.Sprint(hint[1], next, ".mp4"))
		}
	}
}

// reloadAfter returns the query that waits for the part after a playlist's last.
func reloadAfter(playlist string) string {
	first, _ := strconv.Atoi(mediaSequence.FindStringSubmatch(playlist)[1])
	segments := strings.Split(playlist, "#EXTINF:")
	return fmt.Sprintf("?_HLS_msn=%d&_HLS_part=%d", first+len(segments)-1, strings.Count(segments[len(segments)-1], "#EXT-X-PART:"))
}
