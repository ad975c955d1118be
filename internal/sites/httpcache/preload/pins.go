package preload

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/potluck-cache/potluck/internal/base/atomicfile"
	"github.com/potluck-cache/potluck/internal/member/schedule"
)

const stateFile = "preloads.json"

// state is what a Runner keeps across restarts.
type state struct {
	Lists map[string][]item `json:"lists"`
	// Pinned are the videos that it pinned. One that was pinned by hand is not its to release.
	Pinned []string `json:"pinned"`
}

func (r *Runner) load() {
	text, err := os.ReadFile(filepath.Join(r.Dir, stateFile))
	if err == nil {
		err = json.Unmarshal(text, &r.state)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		r.Log.Warn("the preload lists start afresh, and what they had pinned stays pinned until `potluck videos unpin`", "cause", err)
		r.state = state{}
	}
	if r.state.Lists == nil {
		r.state.Lists = map[string][]item{}
	}
	for _, items := range r.state.Lists {
		for i := range items {
			if items[i].State == schedule.Running {
				items[i].State = schedule.Waiting
			}
		}
	}
}

// save needs r.mu.
func (r *Runner) save() error {
	text, err := json.Marshal(r.state)
	if err != nil {
		return err
	}
	return atomicfile.Write(filepath.Join(r.Dir, stateFile), text)
}

// pin records a pin before it makes it, so that a crash leaves none that nobody would release.
func (r *Runner) pin(it *item, video string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	held, _ := r.Store.Video(video)
	known := slices.Contains(it.Videos, video)
	if known && held.Pinned {
		return nil
	}
	if !known {
		it.Videos = append(it.Videos, video)
	}
	if !held.Pinned && !slices.Contains(r.state.Pinned, video) {
		r.state.Pinned = append(r.state.Pinned, video)
	}
	if err := r.save(); err != nil {
		return fmt.Errorf("its pin cannot be recorded (%w): free some space on the gateway's disk", err)
	}
	return r.Store.SetPinned(video, true)
}

// releaseAndSave unpins what no list needs. r.mu is held.
func (r *Runner) releaseAndSave() {
	needed := map[string]bool{}
	for _, items := range r.state.Lists {
		for _, it := range items {
			for _, video := range it.Videos {
				needed[video] = true
			}
		}
	}
	r.state.Pinned = slices.DeleteFunc(r.state.Pinned, func(video string) bool {
		return !needed[video] && (r.lacks(video) || r.Store.SetPinned(video, false) == nil)
	})
	if err := r.save(); err != nil {
		r.Log.Warn("the state of the preload lists was not saved", "cause", err)
	}
}
