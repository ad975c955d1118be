package httpcache

import (
	"fmt"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/localplay"
	"github.com/potluck-cache/potluck/internal/sites/relay"
)

// keepCues notes when a file of an on-demand stream plays, so that the library can play it with no manifest.
func (x *transaction) keepCues(object *cachestore.Object) {
	if x.device != relay.ThisMachine || !x.Role.IsMedia() || x.place.KeepFor > 0 || localplay.HasCueSheet(x.fetcher.Store(), object.ID()) {
		return
	}
	track, listed := x.streams.TrackAt(x.place, x.device)
	sheet := localplay.CueSheet{File: x.key, Track: fmt.Sprint(listed.Name, x.place.Track)}
	for segment, slot := range track.From(x.place.Position) {
		if listed.Encrypted || slot.Duration == 0 || x.rules.ResourceOf(segment.URL) != x.resource {
			break
		}
		if slot.Init < len(track.Init) {
			sheet.InitFile = relay.Digest(x.rules.ResourceOf(track.Init[slot.Init].URL))
			sheet.InitBytes = track.Init[slot.Init].Range
		}
		plays := localplay.Run{Start: slot.Start.Seconds(), End: (slot.Start + slot.Duration).Seconds()}
		sheet.Cues = append(sheet.Cues, localplay.Cue{Run: plays, Bytes: segment.Range})
		if segment.Range.Len() == 0 {
			break
		}
	}
	_ = sheet.Keep(object) // without it, the file plays on its own site only
}
