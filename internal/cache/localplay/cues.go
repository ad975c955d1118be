package localplay

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/chunks"
	"github.com/potluck-cache/potluck/internal/media/mediaindex"
	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// CueSheet is what a manifest said of one file of a stream. Manifests hold tokens and are
// never stored, so this is kept with the file. Its names are digests.
type CueSheet struct {
	// File is the name by which other sheets know this file.
	File string `json:"file"`
	// Track is shared by files that have the same codecs.
	Track string `json:"track,omitempty"`
	// InitFile, if set, has the initialisation segment, in InitBytes.
	InitFile  string         `json:"init,omitempty"`
	InitBytes byterange.Span `json:"init_bytes,omitzero"`
	Cues      []Cue          `json:"cues,omitempty"`
}

// Cue is when some bytes of a file play. Here and in InitBytes, an empty span means the whole file.
type Cue struct {
	Run
	Bytes byterange.Span `json:"bytes,omitzero"`
}

func sheetName(id cachestore.ObjectID) string { return fmt.Sprintf("cues %x", id) }

// HasCueSheet reports whether Keep has been called for an object.
func HasCueSheet(store *cachestore.Store, id cachestore.ObjectID) bool {
	_, has := store.Note(sheetName(id))
	return has
}

// Keep stores the sheet with its object.
func (s CueSheet) Keep(object *cachestore.Object) error {
	return object.SetNote(sheetName(object.ID()), s.note())
}

// note joins the cues in pairs until they fit.
func (s CueSheet) note() []byte {
	for {
		text, _ := json.Marshal(s) // strings and finite numbers
		if len(text) <= cachestore.MaxNoteSize || len(s.Cues) < 2 {
			return text
		}
		var joined []Cue
		for pair := range slices.Chunk(s.Cues, 2) {
			first, last := pair[0], pair[len(pair)-1]
			first.End, first.Bytes.End = last.End, last.Bytes.End
			joined = append(joined, first)
		}
		s.Cues = joined
	}
}

type cuedFile struct {
	cachestore.ObjectInfo
	CueSheet
}

func (f cuedFile) span(given byterange.Span) byterange.Span {
	return cmp.Or(given, byterange.Span{End: f.Length})
}

// cuedPieces lists the held segments of a stream.
func (v held) cuedPieces() (pieces []Piece) {
	var files []cuedFile
	byName, typeByTrack := map[string]cuedFile{}, map[string]string{}
	for _, info := range v.objects {
		file := cuedFile{ObjectInfo: info}
		if text, ok := v.store.Note(sheetName(info.ID)); ok && json.Unmarshal(text, &file.CueSheet) == nil {
			files, byName[file.File] = append(files, file), file
		}
	}
	for _, file := range files {
		// The codecs are named in the initialisation segment, or else at the start of every segment.
		init, hasInit := byName[file.InitFile]
		cues := v.heldOf(file)
		if len(cues) == 0 || file.InitFile != "" && !hasInit {
			continue
		}
		track, head, headBytes := file.Track, file, cues[0].Bytes
		var initPart Part
		if hasInit {
			track = file.InitFile
			head = init
			headBytes = init.span(file.InitBytes)
			initPart = v.part(init, headBytes)
		}
		if typeByTrack[track] == "" {
			typeByTrack[track] = v.typeAt(head, headBytes)
		}
		for _, cue := range cues {
			if mediaType := typeByTrack[track]; mediaType != "" {
				pieces = append(pieces, Piece{cue.Run, v.part(file, cue.Bytes), mediaType, initPart})
			}
		}
	}
	return pieces
}

func (v held) part(file cuedFile, span byterange.Span) Part {
	return Part{v.urlOf(file.ID), span.Start, span.Len()}
}

// heldOf returns the file's cues whose bytes are all here.
func (v held) heldOf(file cuedFile) (cues []Cue) {
	object, ok := v.store.Find(file.ID)
	if !ok {
		return nil
	}
	defer object.Close()
	for _, cue := range file.Cues {
		cue.Bytes = file.span(cue.Bytes)
		if cue.Bytes.Len() > 0 && chunks.Holds(object, cue.Bytes) {
			cues = append(cues, cue)
		}
	}
	return cues
}

func (v held) typeAt(file cuedFile, span byterange.Span) string {
	opened, ok := Open(v.store, file.ObjectInfo)
	if !ok {
		return ""
	}
	defer opened.Close()
	if !chunks.Holds(opened.object, span) {
		return ""
	}
	span.End = min(span.End, span.Start+mediaindex.ProgramBytes)
	return cmp.Or(bareSound(file.Extension), typeOf(opened.read(span)))
}
