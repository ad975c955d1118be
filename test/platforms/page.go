package platforms

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"

	"golang.org/x/net/publicsuffix"
)

// The kinds of playback.
const (
	byElement = "element" // a video element
	byScript  = "script"  // one fetch of the whole file
	byHLS     = "hls"
	byJSON    = "json" // a playlist in JSON
)

// playback is what a page tells its player.
type playback struct {
	Kind    string `json:"kind"`
	URL     string `json:"url"`
	Key     string `json:"key,omitempty"`  // for the header X-Api-Key
	CMCD    string `json:"cmcd,omitempty"` // the session, if the player reports statistics
	Cookies bool   `json:"cookies"`
}

const (
	playbackStart = `<script id="playback" type="application/json">`
	playbackEnd   = `</script>`
)

//go:embed player.js
var playerScript string

func (s *Site) servePage(w http.ResponseWriter, r *http.Request) {
	viewer, err := strconv.Atoi(r.FormValue("viewer"))
	if err != nil || viewer < 1 {
		http.Error(w, "viewer is a number from 1", http.StatusBadRequest)
		return
	}
	plan := s.playback(viewer)
	plan.Cookies = s.cookies != nil
	if plan.Cookies {
		for _, cookie := range s.cookies(viewer) {
			cookie.Domain, _ = publicsuffix.EffectiveTLDPlusOne(s.pageHost)
			cookie.Path = "/"
			cookie.Secure = true
			http.SetCookie(w, cookie)
		}
	}
	text, _ := json.Marshal(plan)
	setHeaders(w, "Content-Type", "text/html; charset=utf-8", "Cache-Control", "private, no-store")
	fmt.Fprintf(w, `<!doctype html><title>Week 1</title><link rel="icon" href="data:,"><video muted></video>%s%s%s<script>%s</script>`,
		playbackStart, text, playbackEnd, playerScript)
}
