// Package holdings keeps a summary of the parts that a store holds of each video, and tells the campus.
// A summary lives in its video's record, so it is saved, loaded and removed with the video.
package holdings

import (
	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/coordinator"
)

// unknown is stored for a summary that has been given up, to tell it from one that has not been started.
const unknown = "?"

// Recorder adds to the summaries in a store. It is safe for concurrent use.
type Recorder struct{ store *cachestore.Store }

// New returns the Recorder for a store.
func New(store *cachestore.Store) *Recorder { return &Recorder{store} }

// Record adds a part to a video's summary. Call it before every Object.Put, with the object open, whether or
// not the video is shared. A video that got its first bytes with no Record stays unknown.
func (r *Recorder) Record(videoID string, part coordinator.Part) {
	r.Merge(videoID, coordinator.SummaryOf(videoID, part))
}

// Merge is Record for the parts in a summary. An unknown one makes the video's unknown.
func (r *Recorder) Merge(videoID string, added coordinator.Summary) {
	r.store.UpdateSummary(videoID, func(stored string, empty bool) string {
		summary := added
		if stored != "" || !empty {
			summary = Parse(stored).Union(added)
		}
		if !summary.Known() {
			return unknown
		}
		text, _ := summary.MarshalText()
		return string(text)
	})
}

// Parse reads a summary as a store keeps it. Anything else is unknown.
func Parse(text string) (summary coordinator.Summary) {
	if summary.UnmarshalText([]byte(text)) != nil {
		return coordinator.Summary{}
	}
	return summary
}

// AnnounceTo returns the cachestore.Options.OnSummary that keeps a member told.
func AnnounceTo(member *coordinator.Member) func(videoID, summary string) {
	return func(videoID, summary string) { member.SetSummary(videoID, Parse(summary)) }
}
