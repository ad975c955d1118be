package origin

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/potluck-cache/potluck/internal/base/atomicfile"
	"github.com/potluck-cache/potluck/internal/crowd/controller"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

const (
	crowdFile   = "crowd.json"
	crowdFormat = 1
	keptEvents  = 200
	keptSamples = 600
)

// savedCrowd is what a restarted origin needs.
type savedCrowd struct {
	Format      int                  `json:"format"`
	Surrogates  []protocol.Advert    `json:"recruits"`
	Restriction protocol.Restriction `json:"restriction"`
	Manifests   []string             `json:"indexes"`
	Events      []controller.Event   `json:"events"`
}

func (c savedCrowd) valid() bool {
	hasNoCapacity := func(s protocol.Advert) bool { return s.Capacity < 1 }
	return len(c.Surrogates) <= protocol.MaxSurrogates && !slices.ContainsFunc(c.Surrogates, hasNoCapacity)
}

// journal is an origin's history, and its file.
type journal struct {
	path   string
	loaded savedCrowd // at the start

	mu         sync.Mutex
	events     []controller.Event
	samples    []controller.Sample
	volunteers int
}

func openJournal(dir string) (*journal, error) {
	j := &journal{path: filepath.Join(dir, crowdFile)}
	text, err := os.ReadFile(j.path)
	if errors.Is(err, fs.ErrNotExist) {
		return j, nil
	}
	if err != nil {
		return nil, err
	}
	var saved savedCrowd
	err = json.Unmarshal(text, &saved)
	if saved.Format > crowdFormat {
		return nil, fmt.Errorf("%s has format %d and this Potluck reads up to %d: upgrade Potluck, or delete the file",
			j.path, saved.Format, crowdFormat)
	}
	// A damaged file is ignored, so that the origin starts: the load brings the surrogates back.
	if err == nil && saved.valid() {
		j.loaded = saved
		j.events = saved.Events
	}
	return j, nil
}

func (j *journal) addSample(sample controller.Sample, volunteers int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.samples = appendBounded(j.samples, sample, keptSamples)
	j.volunteers = volunteers
}

// save adds an event, and writes the file.
func (j *journal) save(event controller.Event, state savedCrowd) error {
	state.Format = crowdFormat
	j.mu.Lock()
	j.events = appendBounded(j.events, event, keptEvents)
	state.Events = j.events
	j.mu.Unlock()
	text, err := json.Marshal(state)
	if err != nil {
		return err
	}
	return atomicfile.Write(j.path, text)
}

// history returns copies that are never nil, so that their JSON is a list.
func (j *journal) history() (events []controller.Event, samples []controller.Sample, volunteers int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return append([]controller.Event{}, j.events...), append([]controller.Sample{}, j.samples...), j.volunteers
}

// appendBounded drops the oldest items to stay within limit.
func appendBounded[T any](list []T, item T, limit int) []T {
	return append(list[max(0, len(list)+1-limit):], item)
}
