// Package localplay works out how a browser can play what the store holds of a
// video. A viewer may have skipped about and changed quality, so what is held
// is often runs of segments from several files, with the sound in yet another.
package localplay

import (
	"cmp"
	"slices"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/media/mediaindex"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

const (
	// maxObjects is above the formats of any one video. More means a stream with a file for each segment.
	maxObjects = 32
	// slack is the gap, in seconds, that still counts as touching.
	slack = 0.1
)

// Presentation says how to play a video. It has Tracks, or a File, or neither if a browser cannot play what is held.
type Presentation struct {
	// Tracks are the picture and the sound, for Media Source Extensions.
	Tracks [][]Piece `json:"tracks,omitempty"`
	// Runs are the times at which every track is held.
	Runs     []Run   `json:"runs,omitempty"`
	Duration float64 `json:"duration,omitempty"`
	// Placed says that the pieces' times are a manifest's, and override those in the media.
	Placed bool `json:"placed,omitempty"`
	// File is the URL of an ordinary file, held from its start.
	File string `json:"file,omitempty"`
}

// Run is a stretch of playing time, in seconds.
type Run struct {
	Start float64 `json:"start"`
	End   float64 `json:"end"`
}

// Piece is one held segment.
type Piece struct {
	Run
	Part
	Type string `json:"type"`
	// Init, if it has a size, must be given to the decoder first.
	Init Part `json:"init"`
}

// Part is some bytes of an object.
type Part struct {
	URL    string `json:"url"`
	Offset int64  `json:"offset"`
	Size   int64  `json:"size"`
}

// Plan returns the Presentation for a video. urlOf says where a browser can read an object.
func Plan(store *cachestore.Store, videoID string, urlOf func(cachestore.ObjectID) string) (Presentation, error) {
	objects, err := store.Objects(videoID)
	if err != nil {
		return Presentation{}, err
	}
	// Where files overlap, the larger is the better quality.
	slices.SortFunc(objects, func(a, b cachestore.ObjectInfo) int { return cmp.Compare(b.Length, a.Length) })
	v := held{store, objects, urlOf}
	if p := presentationOf(v.cuedPieces()); p.Tracks != nil {
		p.Placed = true
		return p, nil
	}
	if len(objects) > maxObjects || slices.ContainsFunc(objects, isSegment) {
		return Presentation{}, nil
	}
	return v.planFiles(), nil
}

// held is what the store has of one video.
type held struct {
	store   *cachestore.Store
	objects []cachestore.ObjectInfo
	urlOf   func(cachestore.ObjectID) string
}

// planFiles is for a video whose files each have the whole of a track, or of the video.
func (v held) planFiles() Presentation {
	var pieces []Piece
	var ordinary string
	var ordinaryShare, longest float64
	for _, info := range v.objects {
		file, ok := Open(v.store, info)
		if !ok {
			continue
		}
		indexed, duration := file.pieces(v.urlOf(info.ID))
		if share := float64(file.Size()) / float64(info.Length); duration == 0 && share > ordinaryShare {
			ordinary, ordinaryShare = v.urlOf(info.ID), share
		}
		pieces = append(pieces, indexed...)
		longest = max(longest, duration)
		file.Close()
	}
	p := presentationOf(pieces)
	if p.Tracks == nil || ordinaryShare == 1 {
		return Presentation{File: ordinary}
	}
	p.Duration = longest
	return p
}

// presentationOf sorts pieces, best first, into tracks. It is empty if there is no time at which every track is held.
func presentationOf(pieces []Piece) (p Presentation) {
	var picture, sound []Piece
	for _, piece := range pieces {
		if isSound(piece.Type) {
			sound = append(sound, piece)
		} else {
			picture = append(picture, piece)
		}
	}
	if len(picture) > 0 && isMuxed(picture[0].Type) {
		sound = nil // a decoder takes one sound track
	}
	for _, track := range [][]Piece{picture, sound} {
		if len(track) > 0 {
			p.Tracks = append(p.Tracks, withoutRepeats(track))
		}
	}
	p.Runs = commonRuns(p.Tracks)
	if len(p.Runs) == 0 {
		return Presentation{}
	}
	p.Duration = p.Runs[len(p.Runs)-1].End
	return p
}

func isSegment(o cachestore.ObjectInfo) bool { return o.Extension == ".ts" || o.Extension == ".m4s" }

// pieces lists the held segments. The duration is zero unless the file is one track with an index.
func (f *File) pieces(url string) (pieces []Piece, duration float64) {
	head := f.read(byterange.Span{End: min(f.Size(), mediaindex.MaxHead)})
	index, err := mediaindex.Read(head, f.length)
	if err != nil || index.Segments[0].Offset > int64(len(head)) {
		return nil, 0
	}
	headSize := index.Segments[0].Offset
	mediaType := typeOf(head[:headSize])
	if mediaType == "" || isMuxed(mediaType) {
		return nil, 0
	}
	for _, s := range index.Segments {
		run := Run{float64(s.Start) / float64(index.Timescale), float64(s.Start+s.Duration) / float64(index.Timescale)}
		span := byterange.Span{Start: s.Offset, End: s.Offset + s.Size}
		duration = run.End
		if chunks.Holds(f.object, span) {
			pieces = append(pieces, Piece{run, Part{url, s.Offset, s.Size}, mediaType, Part{url, 0, headSize}})
		}
	}
	return pieces, duration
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
