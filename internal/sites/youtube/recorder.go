package youtube

import (
	"errors"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

// recordRequestLife bounds how long a request to record stands, in case its command was killed.
const recordRequestLife = time.Hour

// ErrNothingRecorded means that no playback began while a recording was asked for.
var ErrNothingRecorded = errors.New("no video started on this computer meanwhile: start the recording first, then load the video's page")

// recorder picks the one playback that a user has asked to record.
type recorder struct {
	mu        sync.Mutex
	waitUntil time.Time
	playback  *playback
}

// offer takes only this machine's playbacks, so that a gateway's operator cannot record a user's.
func (t *recorder) offer(fresh *playback) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.playback == nil && time.Now().Before(t.waitUntil) && fresh.device == relay.ThisMachine {
		t.playback = fresh
		fresh.session.Record(time.Now())
	}
}

// StartRecording records the next SABR playback that begins. An earlier recording is dropped.
func (h *Handler) StartRecording() { h.resetRecorder(time.Now().Add(recordRequestLife)) }

// EndRecording returns what was recorded.
func (h *Handler) EndRecording() (sabr.Recording, error) {
	if recording, ok := h.resetRecorder(time.Time{}); ok {
		return recording, nil
	}
	return sabr.Recording{}, ErrNothingRecorded
}

func (h *Handler) resetRecorder(waitUntil time.Time) (recording sabr.Recording, ok bool) {
	h.recorder.mu.Lock()
	p := h.recorder.playback
	h.recorder.playback, h.recorder.waitUntil = nil, waitUntil
	h.recorder.mu.Unlock()
	if p != nil {
		h.withSession(p, func(session *sabr.Session, _ time.Time) { recording = session.EndRecording() })
	}
	return recording, p != nil
}
