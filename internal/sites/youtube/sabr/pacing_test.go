package sabr

import (
	"slices"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/youtube/ump"
)

// buffered is a request from a player that holds both tracks from the start up to end.
func buffered(playhead, end int64, state ...Field) *Request {
	return request(playhead, state, holding(picture, 0, end, 1, end/5000), holding(sound, 0, end, 1, end/10_000))
}

func policyOf(t *testing.T, s *Session, r *Request, after time.Duration) (policy Message) {
	t.Helper()
	plan, why := s.Decide(r, opened.Add(after))
	if plan == nil {
		t.Fatalf("the request goes to YouTube: %s", why)
	}
	splitter := ump.Splitter{OnPart: func(kind ump.Type, payload []byte) (err error) {
		policy, err = Parse(slices.Clone(payload))
		return err
	}}
	splitter.Write(slices.Concat(plan.Parts(nil)...))
	return policy
}

// answerWith has YouTube answer a request with a policy, and with the third segment of each of the formats.
func answerWith(s *Session, r *Request, why Reason, policy Message, formats ...Format) {
	a := s.Forward(r, why, opened)
	s.Part(a, ump.NextRequest, Message{Int(1, 20_000), Int(2, 20_000)}.With(policy...).Encode(), opened)
	for _, f := range formats {
		if s.indexes[f.FormatID] == nil {
			s.SetIndex(f.FormatID, evenIndex(5000, 10), opened)
		}
		model := Header{fields: Message{Int(headerItag, int64(f.Itag)), Int(headerLMT, 7)}}
		s.Part(a, ump.MediaHeader, model.forSegment(s.indexes[f.FormatID], 2).Encode(), opened)
	}
	s.Finish(a, true, opened)
}

func TestTargetGrowsAndStartsAgainAtASeek(t *testing.T) {
	for name, c := range map[string]struct {
		sinceSeek int64
		after     time.Duration
		want      int64
	}{
		"never under YouTube's":     {3000, time.Second, 20_000},
		"a second for a second":     {41_000, 40 * time.Second, 56_000},
		"up to the limit":           {170_000, 169 * time.Second, 100_000},
		"after a seek":              {500, time.Minute, 15_500},
		"a player that doesn't say": {0, time.Minute, 20_000},
	} {
		policy := policyOf(t, provenSession(request(0, nil), 10), request(0, Message{Int(stateSinceSeek, c.sinceSeek)}), c.after)
		if policy.Int(policyAudioTarget) != c.want || policy.Int(policyVideoTarget) != c.want {
			t.Errorf("%s: got %d, want %d", name, policy.Int(policyVideoTarget), c.want)
		}
	}
}

func TestPlayerThatAlwaysWantsMoreStaysUnderItsLimit(t *testing.T) {
	s, requests := provenSession(request(0, nil), 10), 0
	for now := time.Duration(0); now < 10*time.Second; requests++ {
		backoff := policyOf(t, s, request(0, nil), now).Int(policyBackoff)
		if backoff < 400 {
			t.Fatalf("a backoff of %d ms", backoff)
		}
		now += time.Duration(backoff) * time.Millisecond
	}
	if requests > 16 {
		t.Errorf("%d requests in ten seconds leave no room for seeks", requests)
	}
	if backoff := policyOf(t, s, request(0, nil), 30*time.Second).Int(policyBackoff); backoff != 400 {
		t.Errorf("after a rest the backoff is %d ms", backoff)
	}
}

func TestOnlyAnIdleBackoffGivesWayToASeek(t *testing.T) {
	for name, c := range map[string]struct {
		r       *Request
		backoff int64
		media   []Format
		want    Reason
	}{
		"nothing was due":        {buffered(0, 30_000), 2000, nil, ""},
		"the video was whole":    {buffered(115_000, 120_000), 2000, nil, ""},
		"media was due":          {buffered(0, 10_000), 2000, nil, Hold},
		"a longer backoff":       {buffered(0, 30_000), 2001, nil, Hold},
		"a backoff beside media": {buffered(0, 30_000), 2000, []Format{picture}, Hold},
	} {
		s := provenSession(request(0, nil), 10)
		answerWith(s, c.r, NothingDue, Message{Int(policyBackoff, c.backoff)}, c.media...)
		if _, why := s.Decide(request(60_000, Message{Int(stateSinceSeek, 5)}), opened.Add(time.Second)); why != c.want {
			t.Errorf("%s: got %q, want %q", name, why, c.want)
		}
	}
}

func TestFirstAnswerIsShortAndLeavesThePlayerWantingMore(t *testing.T) {
	s, r := openSession(request(0, nil), 10), buffered(1000, 20_000)
	if got, target := outcome(s, r, 0), policyOf(t, s, r, 0).Int(policyVideoTarget); got != "1/5 2/3" || target <= 24_000 {
		t.Errorf("it has %q and a target of %d ms", got, target)
	}
	send(s, r, 0)
	next := request(1400, nil, holding(picture, 0, 25_000, 1, 5), holding(sound, 0, 30_000, 1, 3))
	if got := outcome(s, next, 400*time.Millisecond); got != "1/6" {
		t.Errorf("the request that it brought on gets %q", got)
	}
	if got := outcome(openSession(request(0, nil), 10), request(64_900, nil), 0); got != "1/13 1/14 2/7" {
		t.Errorf("at the very end of a segment it has %q, which must outlast the backoff", got)
	}
}

func TestChangeOfViewCostsAtMostOneAnswer(t *testing.T) {
	window := func(height, visibility int64) *Request {
		return request(0, Message{Int(stateStickyHeight, 0), Int(stateViewportHeight, height), Int(stateVisibility, visibility)},
			Nested(requestInitialised, smaller.wire()...))
	}
	s := provenSession(window(540, 0), 10)
	want := func(what string, r *Request, want Reason) {
		t.Helper()
		if _, why := s.Decide(r, opened); why != want {
			t.Errorf("%s: got %q, want %q", what, why, want)
		}
	}
	want("a hidden tab", window(540, hiddenTab), "")
	want("shown again", window(540, 0), "")
	want("a smaller window", window(300, 0), "")
	want("full screen", window(540, 2), ViewChanged)
	want("a larger window", window(720, 0), ViewChanged)
	answerWith(s, window(720, 0), ViewChanged, nil, sound)
	want("YouTube has not shown its choice", window(720, 0), ViewChanged)
	answerWith(s, window(720, 0), ViewChanged, nil, smaller)
	want("it has chosen another format", window(720, 0), "")

	s = provenSession(buffered(0, 0), 10)
	onlyAudioDue := request(0, Message{Int(stateViewportHeight, 720)}, holding(picture, 0, 30_000, 1, 6))
	want("only audio is due", onlyAudioDue, "")
}

func TestAutomaticQualityWaitsOnlyIfYouTubeCanClimb(t *testing.T) {
	auto := func(acceptable ...Field) *Request {
		return request(0, Message{Int(stateStickyHeight, 0)}, append(acceptable, Nested(requestInitialised, smaller.wire()...))...)
	}
	s := provenSession(auto(), 10)
	for _, c := range []struct {
		what string
		sent []Format
		r    *Request
		want Reason
	}{
		{"the largest format", nil, auto(), ""},
		{"a smaller one", []Format{smaller}, auto(), Choosing},
		{"the largest that the player accepts", nil, auto(Nested(requestVideoFormats, smaller.wire()...)), ""},
		{"the smaller one twice", []Format{smaller}, auto(), ""},
	} {
		answerWith(s, auto(), Choosing, nil, c.sent...)
		if _, why := s.Decide(c.r, opened); why != c.want {
			t.Errorf("%s: got %q, want %q", c.what, why, c.want)
		}
	}
}
