// Package anonymous remembers what origins have answered to requests with fewer credentials than the viewer's,
// so that an origin which refuses them is seldom asked.
package anonymous

import (
	"time"

	"golang.org/x/time/rate"

	"github.com/potluck-cache/potluck/internal/base/lru"
)

// Form is how much of the viewer's request is left out.
type Form int

const (
	// Bare has no query, cookie or credential. What the origin gives to it is public.
	Bare Form = iota
	// SignedOut keeps the token and drops the cookies. What the origin gives to it is gated by that token.
	SignedOut
)

// Result is how a check ended.
type Result int

// The results. Unanswered is for an origin that failed or was busy.
const (
	Unanswered Result = iota
	Refused
	Given
)

const (
	maxVideos, maxHosts = 10_000, 1000
	// A host gets refusalBurst checks that fail, and then one for each refusalEvery. Many would look like an attack.
	refusalBurst = 8
	refusalEvery = time.Minute
)

// lives says how long each Result stands.
var lives = [...]time.Duration{Unanswered: time.Minute, Refused: time.Hour, Given: 5 * time.Minute}

// Memory is safe for concurrent use.
type Memory struct {
	results *lru.Map[question, answer]
	budgets *lru.Map[question, *rate.Limiter]
}

// question is about a video or a host.
type question struct {
	about string
	form  Form
}

type answer struct {
	Result
	until time.Time
}

// NewMemory returns an empty Memory.
func NewMemory() *Memory {
	return &Memory{lru.New[question, answer](maxVideos), lru.New[question, *rate.Limiter](maxHosts)}
}

func (m *Memory) standing(video string, form Form) (_ Result, ok bool) {
	last, _ := m.results.Get(question{video, form})
	return last.Result, time.Now().Before(last.until)
}

func (m *Memory) budget(host string, form Form) *rate.Limiter {
	return m.budgets.Ensure(question{host, form}, func() *rate.Limiter { return rate.NewLimiter(rate.Every(refusalEvery), refusalBurst) })
}

// Due reports whether a check is worth making.
func (m *Memory) Due(host, video string, form Form) bool {
	if result, ok := m.standing(video, form); ok {
		return result == Given
	}
	return m.budget(host, form).Tokens() >= 1
}

// WasGiven reports whether the origin has lately given some of a video to this form of request, and refused none since.
func (m *Memory) WasGiven(video string, form Form) bool {
	result, ok := m.standing(video, form)
	return ok && result == Given
}

// Note records a check.
func (m *Memory) Note(host, video string, form Form, result Result) {
	m.results.Set(question{video, form}, answer{result, time.Now().Add(lives[result])})
	if result != Given {
		m.budget(host, form).Allow()
	}
}
