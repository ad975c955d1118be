package sabr

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/base/clock/clocktest"
	"github.com/potluck-cache/potluck/internal/media/mediaindex"
	"github.com/potluck-cache/potluck/internal/sites/youtube/ump"
)

var (
	picture = Format{FormatID{Itag: 1, LMT: 7}, Video, 1 << 30}
	sound   = Format{FormatID{Itag: 2, LMT: 7}, Audio, 1 << 30}
	smaller = Format{FormatID{Itag: 3, LMT: 7}, Video, 1 << 29}

	growing = Readahead{Min: 15_000, Max: 100_000, Growth: 1000}
)

// evenIndex has two minutes of segments of one length, in milliseconds.
func evenIndex(duration, size int64) *mediaindex.Index {
	index := &mediaindex.Index{Timescale: 1000}
	for i := range 120_000 / duration {
		index.Segments = append(index.Segments, mediaindex.Segment{Offset: 100 + i*size, Size: size, Start: i * duration, Duration: duration})
	}
	return index
}

func (f Format) wire() Message { return Message{Int(1, int64(f.Itag)), Int(2, int64(f.LMT))} }

func holding(f Format, start, end, first, last int64) Field {
	return Nested(requestBuffered, Nested(1, f.wire()...), Int(2, start), Int(3, end-start), Int(4, first), Int(5, last))
}

func body(playhead int64, state Message, fields ...Field) []byte {
	m := Message{
		Nested(requestState, Message{Int(stateStickyHeight, 720), Int(statePlayhead, playhead)}.With(state...)...),
		Nested(requestInitialised, picture.wire()...), Nested(requestInitialised, sound.wire()...),
	}
	return append(m, fields...).Encode()
}

func request(playhead int64, state Message, fields ...Field) *Request {
	r, _ := ReadRequest(body(playhead, state, fields...), "url")
	return r
}

var opened = time.Unix(1_000_000, 0)

// openSession has had one good answer, at the time opened. Video segments last 5 s and audio ones 10 s.
func openSession(first *Request, videoSize int64, policy ...Field) *Session {
	s := NewSession("video", []Format{picture, sound, smaller}, growing)
	a := s.Forward(first, FirstRequest, opened)
	s.Part(a, ump.ProtectionStatus, Message{Int(1, 1)}.Encode(), opened)
	s.Part(a, ump.NextRequest, Message{Int(1, 20_000), Int(2, 20_000), Bytes(7, "cookie"), Bytes(99, "unknown")}.With(policy...).Encode(), opened)
	for f, index := range map[Format]*mediaindex.Index{picture: evenIndex(5000, videoSize), sound: evenIndex(10_000, 10)} {
		s.SetIndex(f.FormatID, index, opened)
		model := Header{fields: Message{Int(headerItag, int64(f.Itag)), Int(headerLMT, 7), Bytes(77, "unknown")}}
		s.Part(a, ump.MediaHeader, model.forSegment(index, 0).Encode(), opened)
	}
	s.Finish(a, true, opened)
	return s
}

// provenSession is past its first answer from the cache, which is a short one.
func provenSession(first *Request, videoSize int64) *Session {
	s := openSession(first, videoSize)
	s.reception = Reception{Sent: 1, Accepted: 1}
	return s
}

func outcome(s *Session, r *Request, after time.Duration) string {
	plan, why := s.Decide(r, opened.Add(after))
	return string(why) + strings.Join(plan.names(), " ")
}

func TestWhichSegmentsAreDue(t *testing.T) {
	const skipTrack = 1<<31 - 1
	for name, c := range map[string]struct {
		r    *Request
		want string
	}{
		"an empty buffer":       {request(12_000, nil), "1/3 1/4 2/2 1/5 2/3 1/6 1/7 2/4"},
		"ranges that join":      {request(0, nil, holding(picture, 5001, 10_000, 2, 2), holding(picture, 0, 4999, 1, 1), holding(sound, 0, 20_000, 1, 2)), "1/3 1/4"},
		"another format held":   {request(0, nil, holding(smaller, 0, 15_000, 1, 3), holding(sound, 0, 10_000, 1, 1)), "1/4 2/2"},
		"a hole":                {request(0, nil, holding(picture, 5000, 15_000, 2, 3), holding(sound, 0, 20_000, 1, 2)), "1/1 1/4"},
		"a track to skip":       {request(0, nil, holding(picture, 0, skipTrack, skipTrack, skipTrack)), "2/1 2/2"},
		"the end":               {request(116_000, nil), "1/24 2/12"},
		"past the end":          {request(120_000, nil), "nothing-due"},
		"a full buffer":         {request(0, nil, holding(picture, 0, 20_000, 1, 4), holding(sound, 0, 20_000, 1, 2)), "nothing-due"},
		"a format not accepted": {request(0, nil, Nested(requestVideoFormats, smaller.wire()...)), "format-dropped"},
	} {
		if got := outcome(provenSession(request(0, nil), 10), c.r, 0); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
	if got := outcome(provenSession(request(0, nil), 3<<20), request(0, nil), 0); got != "1/1 2/1" {
		t.Errorf("large segments: got %q", got)
	}
	audioOnly := Message{Int(stateTracks, 1)}
	if got := outcome(provenSession(request(0, audioOnly), 10), request(0, audioOnly), 0); got != "2/1 2/2" {
		t.Errorf("audio only: got %q", got)
	}
}

func TestAnyChangeOfSettingsGoesToYouTube(t *testing.T) {
	moved, _ := ReadRequest(body(0, nil), "another url")
	for name, r := range map[string]*Request{
		"quality": request(0, Message{Int(stateStickyHeight, 360)}), "the same quality again": request(0, Message{Int(stateSincePick, 100)}),
		"audio track": request(0, Message{Bytes(stateAudioTrack, "fr")}), "DRC": request(0, Message{Int(stateDRC, 1)}),
		"voice boost": request(0, Message{Int(stateVoiceBoost, 1)}), "tracks": request(0, Message{Int(stateTracks, 1)}),
		"contexts": request(0, nil, Nested(requestContext, Nested(contextSent))), "token": request(0, nil, Nested(requestContext, Bytes(contextToken, "new"))),
		"URL": moved,
	} {
		s := openSession(request(0, nil), 10)
		if got := outcome(s, r, time.Second); got != string(SettingsChanged) {
			t.Errorf("%s: got %q", name, got)
		}
		// An answer with no media says nothing of the formats that YouTube would now choose.
		s.Finish(s.Forward(r, SettingsChanged, opened.Add(time.Second)), true, opened.Add(time.Second))
		if got := outcome(s, r, time.Second); got != string(Choosing) {
			t.Errorf("%s, after an empty answer: got %q", name, got)
		}
	}
	newCookie := request(0, Message{Int(23, 5_000_000), Int(stateSincePick, 9000)}, Nested(requestContext, Bytes(contextCookie, "new")))
	if _, why := openSession(request(0, nil), 10).Decide(newCookie, opened.Add(time.Second)); why != "" {
		t.Errorf("a new cookie and bandwidth: got %q", why)
	}
}

func TestBackoffAndRecheckAreKeptToTheMillisecond(t *testing.T) {
	s := openSession(request(0, nil), 10, Int(policyBackoff, 12_000))
	for after, want := range map[time.Duration]Reason{11_999 * time.Millisecond: Hold, 12 * time.Second: "", RecheckAfter: "", RecheckAfter + time.Millisecond: Recheck} {
		if _, why := s.Decide(request(0, nil), opened.Add(after)); why != want {
			t.Errorf("after %s: got %q, want %q", after, why, want)
		}
	}
}

func TestRecheckIsDueAfterASleep(t *testing.T) {
	for slept, want := range map[time.Duration]Reason{time.Second: "", time.Hour: Recheck} {
		s := openSession(request(0, nil), 10)
		s.answered = clocktest.BeforeSleep(slept)
		if _, why := s.Decide(request(0, nil), time.Now()); why != want {
			t.Errorf("after a sleep of %s: got %q, want %q", slept, why, want)
		}
	}
}

func TestOvertakenResponseCanEndAGrantButNotStartOne(t *testing.T) {
	r := request(0, nil)
	s := openSession(r, 10)
	slow, quick := s.Forward(r, NotHeld, opened), s.Forward(r, InFlight, opened)
	if got := outcome(s, r, 0); got != string(InFlight) {
		t.Errorf("got %q", got)
	}
	s.Part(slow, ump.ProtectionStatus, Message{Int(1, 3)}.Encode(), opened)
	s.Finish(slow, true, opened)
	s.Finish(quick, true, opened)
	if got := outcome(s, r, 0); got != string(NotAttested) {
		t.Errorf("got %q", got)
	}
}

func TestAnswerHasWhatPlayersNeedAndKeepsUnknownFields(t *testing.T) {
	plan, _ := openSession(request(0, nil), 10, Int(policyBackoff, 1)).Decide(request(0, nil), opened.Add(time.Second))
	var kinds []ump.Type
	var messages []Message
	splitter := ump.Splitter{OnPart: func(kind ump.Type, payload []byte) error {
		m, _ := Parse(slices.Clone(payload))
		kinds, messages = append(kinds, kind), append(messages, m)
		return nil
	}}
	splitter.Write(slices.Concat(plan.Parts([]Loaded{{plan.Steps[0][0], make([]byte, 10)}, {plan.Steps[0][1], make([]byte, 10)}})...))
	if !slices.Equal(kinds, []ump.Type{58, 35, 20, 21, 22, 20, 21, 22}) {
		t.Fatalf("the parts are %v", kinds)
	}
	if policy := messages[1]; policy.Text(7) != "cookie" || policy.Text(99) != "unknown" || policy.Int(policyBackoff) != 400 {
		t.Errorf("the policy is %v", policy)
	}
	for _, m := range messages {
		if !slices.IsSortedFunc(m, func(a, b Field) int { return int(a.Number - b.Number) }) {
			t.Errorf("the web player would miss a field of %v", m)
		}
	}
	header := messages[2]
	ticks, _ := header.Child(headerTicks)
	if len(header.Only(1, 3, 4, 6, 9, 11, 12, 13, 14, 15, 77)) != 11 || len(ticks) != 3 || header.Int(headerItag) != 2 || messages[5].Int(headerID) != 1 {
		t.Errorf("audio should come first, with every field and its zeros: %v", header)
	}
}

func TestBothSpellingsOfXTagsAgree(t *testing.T) {
	for wire, inURL := range map[string]string{"": "", "CggKA2RyYxIBMQ": "drc=1", "CggKA2RyYxIBMQ==": "drc=1", "b=2:a=1": "a=1:b=2", "!!": "!!"} {
		if got := XTagsFromWire(wire); got != XTagsFromURL(inURL) {
			t.Errorf("%q gave %q", wire, got)
		}
	}
}

func TestEveryReasonHasAMeaning(t *testing.T) {
	for _, why := range []Reason{FirstRequest, InFlight, NotAttested, Interrupted, Failed, Hold, Recheck, Unreadable, Special, SettingsChanged, Choosing,
		ViewChanged, Reloaded, CampusOff, Untried,
		FormatDropped, NoIndex, NothingDue, NotHeld, Audit, BadSegment, UnknownMedia, Repeated, Rejected, SwitchedOff, Foreign, Garbled, IndexMismatch} {
		if why.Meaning() == "" {
			t.Errorf("%s has none", why)
		}
	}
}

func FuzzMessage(f *testing.F) {
	f.Add(body(5000, Message{Bytes(stateAudioTrack, "en")}, holding(picture, 0, 5000, 1, 1), Bytes(4000, "unknown")))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Parse(data)
		if err != nil {
			return
		}
		again, err := Parse(m.With(Int(5, 1)).Without(5).Encode())
		if err != nil || !bytes.Equal(again.Encode(), m.Without(5).Encode()) {
			t.Error("changing one field changed another")
		}
	})
}

// Whatever the player and YouTube send, a plan stays within its limits and can be recorded.
func FuzzSession(f *testing.F) {
	f.Add(body(5000, nil, holding(picture, 0, 10_000, 1, 2)), uint8(ump.NextRequest), Message{Int(2, 1<<62)}.Encode())
	f.Add(body(0, nil), uint8(ump.MediaHeader), Message{Int(3, 3), Int(4, 7), Int(6, 9), Int(9, 1), Int(14, 5)}.Encode())
	f.Fuzz(func(t *testing.T, requestBody []byte, kind uint8, payload []byte) {
		r, _ := ReadRequest(requestBody, "url")
		s := openSession(r, 10)
		a := s.Forward(r, NotHeld, opened)
		s.Part(a, ump.Type(kind), payload, opened)
		s.Finish(a, true, opened)
		plan, why := s.Decide(r, opened)
		if (plan == nil) == (why == "") || len(plan.names()) > maxAnswerPieces {
			t.Fatalf("the decision was %q with %v", why, plan.names())
		}
		s = NewSession("video", []Format{picture, sound}, growing)
		s.Record(opened)
		s.Decide(r, opened)
		s.Part(s.Forward(r, FirstRequest, opened), ump.Type(kind), payload, opened)
		if _, err := json.Marshal(s.EndRecording()); err != nil {
			t.Fatal(err)
		}
	})
}
