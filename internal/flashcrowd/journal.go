package flashcrowd

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/base/atomicfile"
)

const (
	crowdFile   = "crowd.json"
	crowdFormat = 1
	keptEvents  = 200
	keptSamples = 600
)

// Event is one change to the network, with the load that led to it.
type Event struct {
	Time       time.Time `json:"time"`
	Kind       Change    `json:"kind"`
	Surrogates []string  `json:"surrogates"`
	Load       int64     `json:"load"`
	Demand     int64     `json:"demand"`
	Text       string    `json:"text"`
}

// Sample is the whole network at one report, in bytes a second.
type Sample struct {
	Time time.Time `json:"time"`
	// Load is what viewers asked for. Demand is the same reckoned at high quality, and is what meets the thresholds.
	Load     int64 `json:"load"`
	Demand   int64 `json:"demand"`
	Capacity int64 `json:"capacity"`
	// The network steps up above Upper, and down after a hold below Lower.
	Upper      int64 `json:"upper"`
	Lower      int64 `json:"lower"`
	Surrogates int   `json:"surrogates"`
	Restricted bool  `json:"restricted"`
}

func (c Change) describe(surrogates []string) string {
	who := cmp.Or(strings.Join(surrogates, ", "), "the origin")
	switch c {
	case ToCDN:
		return "A crowd has come: recruited " + who
	case Recruit:
		return "Recruited " + who
	case Restrict:
		return "No volunteer is left: lowering the quality"
	case Lift:
		return "High quality fits again"
	case Dismiss:
		return "Dismissed " + who
	case ToDirect:
		return "The crowd has gone: dismissed " + who
	case Lost:
		return "Lost " + who
	case Replace:
		return "Made up the loss with " + who
	case Saturated:
		return "The link of " + who + " filled below its stated capacity: lowering the thresholds"
	}
	return "Picked the crowd up again, with " + who
}

// savedCrowd is what a restarted origin needs.
type savedCrowd struct {
	Format      int         `json:"format"`
	Recruits    []member    `json:"recruits"`
	Restriction restriction `json:"restriction"`
	Indexes     []string    `json:"indexes"`
	Events      []Event     `json:"events"`
}

// journal is an origin's history, and its file.
type journal struct {
	path   string
	before savedCrowd

	mu      sync.Mutex
	events  []Event
	samples []Sample
	spares  int
}

func (j *journal) load(dir string) error {
	j.path = filepath.Join(dir, crowdFile)
	text, err := os.ReadFile(j.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	err = json.Unmarshal(text, &j.before)
	if j.before.Format > crowdFormat {
		return fmt.Errorf("%s has format %d and this Potluck reads up to %d: upgrade Potluck, or delete the file", j.path, j.before.Format, crowdFormat)
	}
	// A damaged file costs less than an origin that will not start: the load brings the surrogates back.
	if err != nil || len(j.before.Recruits) > maxRecruits || slices.ContainsFunc(j.before.Recruits, func(m member) bool { return m.Capacity < 1 }) {
		j.before = savedCrowd{}
	}
	j.events = j.before.Events
	return nil
}

func appendKeeping[T any](list []T, item T, most int) []T {
	return append(list[max(0, len(list)+1-most):], item)
}

func (j *journal) sample(s Sample, spares int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.samples = appendKeeping(j.samples, s, keptSamples)
	j.spares = spares
}

func (j *journal) record(event Event, state savedCrowd) error {
	j.mu.Lock()
	j.events = appendKeeping(j.events, event, keptEvents)
	state.Format, state.Events = crowdFormat, j.events
	j.mu.Unlock()
	text, err := json.Marshal(state)
	if err != nil {
		return err
	}
	return atomicfile.Write(j.path, text)
}
