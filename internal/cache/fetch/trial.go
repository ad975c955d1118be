package fetch

import (
	"crypto/sha256"
	"slices"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/peer"
)

// A trial is a gateway's own check of a chunk that some member has accused.
// Accusations carry no signed URL, so one waits until a viewer here asks for the object.

const (
	maxAccusedObjects = 1024
	maxAccusedChunks  = 16 // of one object
)

// Docket has the evidence tried when the origin can next be asked for its object.
func (f *Fetcher) Docket(evidence peer.Evidence) {
	f.docket.Update(evidence.Object, func(waiting []peer.Evidence) []peer.Evidence {
		waiting = slices.DeleteFunc(waiting, func(other peer.Evidence) bool { return slices.Equal(other.Receipt, evidence.Receipt) })
		return append(waiting[max(0, len(waiting)+1-maxAccusedChunks):], evidence)
	})
}

// takeDocket removes and returns the waiting evidence that lies within a span.
func (f *Fetcher) takeDocket(object cachestore.ObjectID, span Span) (taken []peer.Evidence) {
	if waiting, _ := f.docket.Get(object); len(waiting) == 0 {
		return nil
	}
	f.docket.Update(object, func(waiting []peer.Evidence) (rest []peer.Evidence) {
		for _, evidence := range waiting {
			if Span(evidence.Span).Within(span) == Span(evidence.Span) {
				taken = append(taken, evidence)
			} else {
				rest = append(rest, evidence)
			}
		}
		return rest
	})
	return taken
}

// holdTrials is for an errand whose viewer can ask the origin.
func (e *errand) holdTrials() {
	if waiting, _ := e.docket.Get(e.object.ID()); len(waiting) == 0 || e.item.Origin == nil {
		return
	}
	e.inspect(func() {
		for _, evidence := range e.takeDocket(e.object.ID(), Span{End: e.item.Object.Length}) {
			if !e.try(evidence) {
				e.Docket(evidence)
			}
		}
	})
}

// try reports whether it reached a verdict. It asks twice before it convicts,
// because an origin whose own answers differ proves nothing against anyone.
func (e *errand) try(evidence peer.Evidence) bool {
	first, err := e.askOrigin(Span(evidence.Span))
	if err != nil {
		return false
	}
	guilty := sha256.Sum256(first) != evidence.Digest
	if guilty {
		second, err := e.askOrigin(Span(evidence.Span))
		if err != nil {
			return false
		}
		guilty = slices.Equal(first, second)
	}
	if guilty && e.item.AccuseOnly {
		e.accuse(evidence)
	} else {
		e.campus.OnVerdict(evidence, guilty)
	}
	return true
}

// accuse shuns the witness, and reports whether that is news.
func (e *errand) accuse(evidence peer.Evidence) bool {
	news := e.campus.Peers.Condemn(evidence.Receipt)
	if news {
		e.campus.OnLie(evidence, e.item.PublicURL)
	}
	return news
}

// tryAgainst checks evidence against bytes that the origin sent unasked. They cannot be asked for again, and may
// depend on how they were asked for, so a mismatch makes this gateway an accuser and convicts nobody.
func (e *errand) tryAgainst(span Span, truth []byte) {
	for _, evidence := range e.takeDocket(e.object.ID(), span) {
		if sha256.Sum256(truth[evidence.Start-span.Start:evidence.End-span.Start]) == evidence.Digest {
			e.campus.OnVerdict(evidence, false)
		} else {
			e.accuse(evidence)
		}
	}
}

// tryFirstHand is for a lie that this member has found itself. With no origin to ask, its accusation is all.
func (e *errand) tryFirstHand(evidence peer.Evidence) {
	if e.campus.OnVerdict != nil && e.item.Origin != nil {
		e.Docket(evidence)
		e.holdTrials()
	}
}
