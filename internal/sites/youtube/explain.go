package youtube

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/url"
	"path"
	"slices"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/web/hostmatch"
)

// linkHosts redirect to a page host, and are what people paste.
var linkHosts = hostmatch.Set{"youtube.com", "youtu.be"}

// Links reports whether a host's URLs lead to YouTube's pages. Explain reads them too.
func Links(host string) bool { return linkHosts.Match(host) }

// Explain says what was decided for the video behind a page or media URL, and why. It asks YouTube nothing.
func (h *Handler) Explain(ctx context.Context, u *url.URL) (findings []relay.Finding) {
	h.scans.await(ctx, relay.ThisMachine)
	add := func(topic, format string, args ...any) {
		findings = append(findings, relay.Finding{Topic: topic, Text: fmt.Sprintf(format, args...)})
	}
	id := cmp.Or(u.Query().Get("v"), path.Base(u.Path))
	if mediaHosts.Match(u.Host) {
		_, t, why := h.recognise(u)
		if why != "" {
			add("Decision", "not cached (%s): %s", why, why.meaning())
		}
		if t == nil {
			return findings
		}
		id = t.VideoID
	}
	if !validVideoID.MatchString(id) {
		add("Decision", "this URL names no video: give the address of a watch page")
		return findings
	}
	add("Video", "%s", id)
	if info, held := h.fetcher.Store().Video(id); held {
		add("Title", "%s", info.Title)
		add("Held", "%s of %s, in %s", configs.Size(info.Bytes), configs.Size(info.Length), info.Path)
	} else {
		add("Held", "nothing")
	}
	if trouble := h.Trouble(); trouble != nil {
		add("Switched off", "%v", trouble)
	}
	if h.campusOff() {
		add("Switched off", "%s", sabr.CampusOff.Meaning())
	}
	v, seen := h.videos.Get(id)
	if !seen {
		add("Decision", "none since Potluck started: play the video, then ask again. "+
			"If you have, the browser is not using Potluck, or YouTube hid the player answer")
		return findings
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	add("Decision", "%s, because %s", v.storage(), v.sharingReason)
	if v.checkFailure != nil {
		add("Signed-out check", "it showed nothing, and is tried again after a pause: %v", v.checkFailure)
	}
	if v.rejection != "" {
		add("Rejected", "a player did not take the cache's answer: %s", v.rejection)
	}
	add("From the cache", "%s", requests(v.outcomes[""]))
	for _, why := range slices.Sorted(maps.Keys(v.outcomes)) {
		if why != "" {
			add("From YouTube", "%s: %s (%s)", requests(v.outcomes[why]), why.meaning(), why)
		}
	}
	return findings
}

func (v *video) storage() string {
	switch {
	case !v.class.storable():
		return "not kept"
	case v.shared.Load():
		return "kept and shared"
	}
	return "kept on this computer only"
}

func requests(n int) string {
	if n == 1 {
		return "1 request"
	}
	return fmt.Sprint(n, " requests")
}
