package sabr

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// Replay plays a recording to a new Session, and returns an error at the first decision that differs.
func (r Recording) Replay() error {
	if r.Format != recordingFormat {
		return fmt.Errorf("the recording has format %d and this Potluck reads %d", r.Format, recordingFormat)
	}
	p := replay{
		Session:  NewSession(r.VideoID, r.Formats, r.Readahead),
		requests: map[int]*Request{}, plans: map[int]*Plan{}, answers: map[int]*Response{},
	}
	for i, e := range r.Events {
		if err := p.apply(e, time.UnixMicro(e.Micros)); err != nil {
			return fmt.Errorf("event %d, %s in: %w", i+1, time.Duration(e.Micros)*time.Microsecond, err)
		}
	}
	return nil
}

type replay struct {
	*Session
	requests map[int]*Request
	plans    map[int]*Plan
	answers  map[int]*Response
}

func (p replay) apply(e Event, now time.Time) error {
	answer, plan := p.answers[e.Answer], p.plans[e.Request]
	switch {
	case e.Kind == requestEvent:
		return p.decideAgain(e, now)
	case e.Kind == forwardEvent:
		p.answers[e.Answer] = p.Forward(p.requests[e.Request], e.Reason, now)
	case e.Kind == sentEvent && plan != nil:
		unsent := func(piece Piece) bool { return !slices.Contains(e.Segments, piece.name()) }
		p.Sent(p.requests[e.Request], plan, slices.DeleteFunc(slices.Concat(plan.Steps...), unsent), !e.Aborted, now)
	case e.Kind == partEvent && answer != nil:
		p.Part(answer, e.Part, e.Message, now)
	case e.Kind == indexEvent && e.Format != nil && e.Index != nil && e.Index.Timescale > 0 && len(e.Index.Segments) > 0:
		p.SetIndex(*e.Format, e.Index, now)
	case e.Kind == endEvent && answer != nil:
		if e.Garbled {
			answer.Garbled()
		}
		p.Finish(answer, e.Whole, now)
	case e.Kind == tickEvent:
		p.Tick(now)
	case e.Kind == reportEvent && e.Report != nil:
		p.Reported(*e.Report, now)
	case e.Kind == complainedEvent:
		p.Reported(Report{FormatError: true}, now)
	case e.Kind == reloadedEvent:
		p.Reloaded(now)
	case e.Kind == fellBackEvent:
		p.FellBack(now)
	default:
		return errors.New("it is of an unknown kind, or out of place")
	}
	return nil
}

func (p replay) decideAgain(e Event, now time.Time) error {
	request, _ := ReadRequest(e.Message, e.URL) // nil stands for an unreadable one
	plan, why := p.Decide(request, now)
	p.requests[e.Request], p.plans[e.Request] = request, plan
	if why != e.Reason || !slices.Equal(plan.names(), e.Segments) {
		return fmt.Errorf("the decision was %q %v and is now %q %v", e.Reason, e.Segments, why, plan.names())
	}
	return nil
}
