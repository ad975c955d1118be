package lab

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/media/manifest"
)

// BufferSegments is how far a simulated player reads ahead, and how far behind a live edge it starts (RFC 8216 §6.3.3).
const BufferSegments = 3

// Audience is a crowd of simulated players of one Stream. Like those in the paper, each asks for high quality whatever happens.
type Audience struct {
	// Playlist is the URL of the stream's high playlist.
	Playlist string
	Stream   Stream
	// Dial, if set, replaces the network.
	Dial coordinator.Dialer

	players sync.WaitGroup
	leave   []context.CancelFunc

	mu      sync.Mutex
	viewing Viewing
	buffers map[*buffer]struct{}
}

// Viewing is what an audience has had so far.
type Viewing struct {
	// Watched runs from each player's first picture. Stalled is the part of it with nothing to play.
	// Starting is the wait before that picture, and Skipped the live video that was gone before a player could ask for it.
	Watched, Stalled, Starting, Skipped time.Duration
	// Joined counts players. The rest count segments: Wrong ones had bytes of neither quality.
	Joined, High, Low, Failed, Wrong int
}

// StalledShare is the share of viewing time that was stalled.
func (v Viewing) StalledShare() float64 { return float64(v.Stalled) / float64(max(v.Watched, 1)) }

// buffer is one player's clock.
type buffer struct {
	accruedTo time.Time // how far its time has been counted
	emptyAt   time.Time // zero before the first segment
}

func (a *Audience) accrue(b *buffer, now time.Time) {
	if b.emptyAt.IsZero() {
		a.viewing.Starting += now.Sub(b.accruedTo)
	} else {
		a.viewing.Watched += now.Sub(b.accruedTo)
		if now.After(b.emptyAt) {
			a.viewing.Stalled += now.Sub(b.emptyAt)
			b.emptyAt = now
		}
	}
	b.accruedTo = now
}

// Viewing may be called while the players play.
func (a *Audience) Viewing() Viewing {
	a.mu.Lock()
	defer a.mu.Unlock()
	for b := range a.buffers {
		a.accrue(b, time.Now())
	}
	return a.viewing
}

func (a *Audience) withLock(change func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	change()
}

// Resize starts or stops players, the latest first. With zero it waits for them all. It is for one goroutine to call.
func (a *Audience) Resize(ctx context.Context, size int) {
	for len(a.leave) < size {
		ctx, leave := context.WithCancel(ctx)
		a.leave = append(a.leave, leave)
		a.players.Go(func() { a.play(ctx) })
	}
	for _, leave := range a.leave[size:] {
		leave()
	}
	a.leave = a.leave[:size]
	if size == 0 {
		a.players.Wait()
	}
}

// Phase takes an audience evenly to a size over a time.
type Phase struct {
	Size int
	Over time.Duration
}

// Follow goes through the phases, calls each with the time and the size at every step, and sends the players home.
func (a *Audience) Follow(ctx context.Context, phases []Phase, each func(elapsed time.Duration, size int)) {
	defer a.Resize(ctx, 0)
	start, from := time.Now(), 0
	began := start
	for _, phase := range phases {
		for time.Since(began) < phase.Over && wait.For(ctx, 50*time.Millisecond) {
			size := from + int(float64(phase.Size-from)*min(1, float64(time.Since(began))/float64(phase.Over)))
			a.Resize(ctx, size)
			each(time.Since(start), size)
		}
		began, from = began.Add(phase.Over), phase.Size
	}
}

type playlistEntry struct {
	url      string
	sequence int
}

func (a *Audience) play(ctx context.Context) {
	transport := &http.Transport{DialContext: a.Dial}
	defer transport.CloseIdleConnections()
	jar, _ := cookiejar.New(nil)
	client := &http.Client{Transport: transport, Jar: jar}
	b := &buffer{accruedTo: time.Now()}
	a.withLock(func() {
		a.viewing.Joined++
		if a.buffers == nil {
			a.buffers = map[*buffer]struct{}{}
		}
		a.buffers[b] = struct{}{}
	})
	defer a.withLock(func() {
		a.accrue(b, time.Now())
		delete(a.buffers, b)
	})

	plays := a.Stream.Plays
	var segments []playlistEntry
	var live bool
	for next, ahead := -1, time.Duration(0); wait.For(ctx, ahead-(BufferSegments-1)*plays); {
		if len(segments) == 0 || next > segments[len(segments)-1].sequence {
			if len(segments) > 0 && !live {
				return
			}
			segments, live = fetchPlaylist(ctx, client, a.Playlist)
			if len(segments) == 0 || next > segments[len(segments)-1].sequence {
				ahead = (BufferSegments-1)*plays + plays/2 // which is the wait for an unchanged playlist (RFC 8216 §6.3.4)
				continue
			}
		}
		first := segments[0].sequence
		switch {
		case next < 0 && live:
			next = first + max(0, len(segments)-BufferSegments)
		case next < 0:
			next = first + rand.N(1+len(segments)/8) // viewers are near each other, but not in step
		case next < first:
			a.withLock(func() { a.viewing.Skipped += time.Duration(first-next) * plays })
			next = first
		}
		body, _, err := get(ctx, client, segments[next-first].url)
		if ctx.Err() != nil {
			return
		}
		ahead = a.recordSegment(b, next, body, err)
		if err == nil {
			next++
			continue
		}
		wait.For(ctx, plays/8)
		if live {
			segments = nil
		}
	}
}

// recordSegment counts a segment, and returns how much the player then has in hand.
func (a *Audience) recordSegment(b *buffer, n int, body []byte, err error) time.Duration {
	counter := &a.viewing.Wrong
	switch {
	case err != nil:
		counter = &a.viewing.Failed
	case int64(len(body)) == a.Stream.HighBytes && bytes.Equal(body, a.Stream.Segment("high", n)):
		counter = &a.viewing.High
	case bytes.Equal(body, a.Stream.Segment("low", n)):
		counter = &a.viewing.Low
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	*counter++
	if err != nil {
		return 0
	}
	now := time.Now()
	a.accrue(b, now)
	b.emptyAt = cmp.Or(b.emptyAt, now).Add(a.Stream.Plays)
	return b.emptyAt.Sub(now)
}

func get(ctx context.Context, client *http.Client, target string) ([]byte, *url.URL, error) {
	r, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return nil, nil, err
	}
	response, err := client.Do(r)
	if err != nil {
		return nil, nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, nil, fmt.Errorf("%s answered %s", response.Request.URL, response.Status)
	}
	body := bytes.NewBuffer(make([]byte, 0, max(0, response.ContentLength)+bytes.MinRead))
	_, err = io.Copy(body, response.Body)
	return body.Bytes(), response.Request.URL, err
}

// fetchPlaylist returns no segments if the playlist cannot be had.
func fetchPlaylist(ctx context.Context, client *http.Client, playlist string) (segments []playlistEntry, live bool) {
	text, base, err := get(ctx, client, playlist)
	if err != nil {
		return nil, true
	}
	manifest.EditHLS(text, func(ref *manifest.Reference) {
		if target, err := base.Parse(ref.URI); err == nil && ref.Tag == manifest.SegmentTag {
			segments = append(segments, playlistEntry{target.String(), int(ref.Sequence)})
		}
	})
	return segments, !bytes.Contains(text, []byte("#EXT-X-ENDLIST"))
}
