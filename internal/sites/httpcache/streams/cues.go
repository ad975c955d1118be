package streams

import (
	"fmt"

	"github.com/potluck-cache/potluck/internal/cache/localplay"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
	"github.com/potluck-cache/potluck/internal/sites/relay"
)

// CueSheet says when the bytes of a resource play.
func (s *Index) CueSheet(at Place, device, resource string, named hostrule.Rules) localplay.CueSheet {
	track, listed := s.TrackAt(at, device)
	sheet := localplay.CueSheet{File: relay.Digest(resource), Track: fmt.Sprint(listed.Name, at.Track)}
	for segment, slot := range track.From(at.Position) {
		if listed.Encrypted || slot.Duration == 0 || named.ResourceOf(segment.URL) != resource {
			break
		}
		if slot.Init < len(track.Init) {
			sheet.InitFile = relay.Digest(named.ResourceOf(track.Init[slot.Init].URL))
			sheet.InitBytes = track.Init[slot.Init].Range
		}
		plays := localplay.Run{Start: slot.Start.Seconds(), End: (slot.Start + slot.Duration).Seconds()}
		sheet.Cues = append(sheet.Cues, localplay.Cue{Run: plays, Bytes: segment.Range})
		if segment.Range.Len() == 0 {
			break
		}
	}
	return sheet
}
