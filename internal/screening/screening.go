// Package screening works out how a browser can play what the store holds of a
// video. A viewer may have skipped about and changed quality, so what is held
// is often runs of segments from several files, with the sound in yet another.
package screening

import (
	"cmp"
	"slices"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/mediaindex"
)

const (
	// maxObjects is above the formats of any one video. More means a stream with a file for each segment.
	maxObjects = 32
	// slack is the gap, in seconds, that still counts as touching.
	slack = 0.1
)

// Programme says how to play a video. It has Tracks, or a File, or neither if a browser cannot play what is held.
type Programme struct {
	// Tracks are the picture and the sound, for Media Source Extensions.
	Tracks [][]Piece `json:"tracks,omitempty"`
	// Runs are the times at which every track is held.
	Runs     []Run   `json:"runs,omitempty"`
	Duration float64 `json:"duration,omitempty"`
	// File is the URL of an ordinary file, held from its start.
	File string `json:"file,omitempty"`
}

// Run is a stretch of playing time, in seconds.
type Run struct {
	Start float64 `json:"start"`
	End   float64 `json:"end"`
}

// Piece is one held segment. The first Head bytes of its file must be given to the decoder before it.
type Piece struct {
	Run
	URL    string `json:"url"`
	Type   string `json:"type"`
	Head   int64  `json:"head"`
	Offset int64  `json:"offset"`
	Size   int64  `json:"size"`
}

// Plan returns the Programme for a video. urlOf says where a browser can read an object.
func Plan(store *cachestore.Store, videoID string, urlOf func(cachestore.ObjectID) string) (p Programme, err error) {
	objects, err := store.Objects(videoID)
	if err != nil || len(objects) > maxObjects || slices.ContainsFunc(objects, isSegment) {
		return p, err
	}
	// Where files overlap, the larger is the better quality.
	slices.SortFunc(objects, func(a, b cachestore.ObjectInfo) int { return cmp.Compare(b.Length, a.Length) })
	var picture, sound []Piece
	var fileShare float64
	for _, info := range objects {
		file, ok := Open(store, info)
		if !ok {
			continue
		}
		pieces, isSound, duration := file.pieces(urlOf(info.ID))
		switch share := float64(file.Size()) / float64(info.Length); {
		case duration == 0 && share > fileShare:
			p.File, fileShare = urlOf(info.ID), share
		case isSound:
			sound = append(sound, pieces...)
		default:
			picture = append(picture, pieces...)
		}
		p.Duration = max(p.Duration, duration)
		file.Close()
	}
	for _, pieces := range [][]Piece{picture, sound} {
		if len(pieces) > 0 {
			p.Tracks = append(p.Tracks, withoutRepeats(pieces))
		}
	}
	if p.Runs = commonRuns(p.Tracks); len(p.Runs) == 0 || fileShare == 1 {
		return Programme{File: p.File}, nil
	}
	p.File = ""
	return p, nil
}

func isSegment(o cachestore.ObjectInfo) bool { return o.Extension == ".ts" || o.Extension == ".m4s" }

// pieces lists the held segments. The duration is zero unless the file is one track with an index.
func (f *File) pieces(url string) (pieces []Piece, isSound bool, duration float64) {
	head := make([]byte, min(f.Size(), mediaindex.MaxHead))
	n, _ := f.ReadAt(head, 0)
	index, err := mediaindex.Read(head[:n], f.length)
	if err != nil || index.Segments[0].Offset > int64(n) {
		return nil, false, 0
	}
	headSize := index.Segments[0].Offset
	mediaType, isSound := trackType(head[:headSize], index.WebM)
	if mediaType == "" {
		return nil, false, 0
	}
	for _, s := range index.Segments {
		run := Run{float64(s.Start) / float64(index.Timescale), float64(s.Start+s.Duration) / float64(index.Timescale)}
		span := cachestore.Span{Start: s.Offset, End: s.Offset + s.Size}
		if duration = run.End; slices.Equal(f.object.Held(span), []cachestore.Span{span}) {
			pieces = append(pieces, Piece{Run: run, URL: url, Type: mediaType, Head: headSize, Offset: s.Offset, Size: s.Size})
		}
	}
	return pieces, isSound, duration
}

// withoutRepeats puts pieces in playing order, and keeps the first that was given for each time.
func withoutRepeats(pieces []Piece) (kept []Piece) {
	slices.SortStableFunc(pieces, func(a, b Piece) int { return cmp.Compare(a.Start, b.Start) })
	for _, piece := range pieces {
		if len(kept) == 0 || piece.End > kept[len(kept)-1].End+slack {
			kept = append(kept, piece)
		}
	}
	return kept
}

func commonRuns(tracks [][]Piece) (common []Run) {
	if len(tracks) == 0 {
		return nil
	}
	for _, a := range runsOf(tracks[0]) {
		for _, b := range runsOf(tracks[len(tracks)-1]) {
			if both := (Run{max(a.Start, b.Start), min(a.End, b.End)}); both.End-both.Start > slack {
				common = append(common, both)
			}
		}
	}
	return common
}

func runsOf(pieces []Piece) (runs []Run) {
	for _, piece := range pieces {
		if last := len(runs) - 1; last >= 0 && piece.Start <= runs[last].End+slack {
			runs[last].End = piece.End
		} else {
			runs = append(runs, piece.Run)
		}
	}
	return runs
}
