package audit

import (
	"context"
	"crypto/sha256"
	"slices"

	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// A gateway checks for itself each chunk that a member has reported as false.
// A report carries no signed URL, so it waits until a viewer here asks for the object.

const (
	maxReportedObjects = 1024
	maxReportedChunks  = 16 // of one object
)

// addReport has the evidence verified when the origin can next be asked for its object.
func (a *Auditor) addReport(evidence Evidence) {
	a.reports.Update(evidence.Object, func(waiting []Evidence) []Evidence {
		waiting = slices.DeleteFunc(waiting, func(other Evidence) bool { return slices.Equal(other.Receipt, evidence.Receipt) })
		excess := max(0, len(waiting)+1-maxReportedChunks)
		return append(waiting[excess:], evidence)
	})
}

// hasReports is false for a target whose origin's answer would prove nothing of what another viewer was sent.
func (a *Audit) hasReports() bool {
	waiting, _ := a.auditor.reports.Get(a.target.Object.ID())
	return len(waiting) > 0 && a.target.OnMismatch == nil
}

// takeReports removes and returns the waiting evidence that lies within a span.
func (a *Audit) takeReports(span byterange.Span) (taken []Evidence) {
	a.auditor.reports.Update(a.target.Object.ID(), func(waiting []Evidence) (rest []Evidence) {
		for _, evidence := range waiting {
			if span.Contains(evidence.span()) {
				taken = append(taken, evidence)
			} else {
				rest = append(rest, evidence)
			}
		}
		return rest
	})
	return taken
}

func (a *Audit) verifyReports() {
	if a.target.ReadOrigin == nil || !a.hasReports() {
		return
	}
	a.auditor.inBackground(func(ctx context.Context) {
		for _, evidence := range a.takeReports(byterange.Span{End: a.target.Length}) {
			if err := a.verify(ctx, evidence); err != nil {
				a.auditor.addReport(evidence)
			}
		}
	})
}

// verify asks twice before it convicts, because an origin whose own answers differ proves nothing against anyone.
func (a *Audit) verify(ctx context.Context, evidence Evidence) error {
	first, err := a.target.ReadOrigin(ctx, evidence.span())
	if err != nil {
		return err
	}
	guilty := sha256.Sum256(first) != evidence.Digest
	if guilty {
		second, err := a.target.ReadOrigin(ctx, evidence.span())
		if err != nil {
			return err
		}
		guilty = slices.Equal(first, second)
	}
	if guilty && a.target.AccuseOnly {
		a.accuse(evidence)
	} else {
		a.auditor.reporter.Judge(evidence, guilty)
	}
	return nil
}

// VerifyReportsAgainst uses bytes that the origin sent in one piece. They cannot be asked for again, and may
// depend on how they were asked for, so a mismatch makes this gateway an accuser and convicts nobody.
func (a *Audit) VerifyReportsAgainst(offset int64, truth []byte) {
	if a == nil || !a.hasReports() {
		return
	}
	for _, evidence := range a.takeReports(byterange.SpanOf(offset, truth)) {
		if sha256.Sum256(evidence.span().In(offset, truth)) == evidence.Digest {
			a.auditor.reporter.Judge(evidence, false)
		} else {
			a.accuse(evidence)
		}
	}
}
