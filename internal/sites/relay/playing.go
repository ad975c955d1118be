package relay

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
)

const (
	// playingFor outlasts the gaps between a buffered player's requests.
	playingFor = 45 * time.Second
	maxPlaying = 16
)

// Play is a video that a viewer has lately been given bytes of.
type Play struct {
	cachestore.Video
	Served [fetch.Sources]int64
	// Latest is where the latest bytes came from.
	Latest   fetch.Source
	lastRead time.Time
}

// Playing remembers, in memory alone, what is being watched. A nil *Playing remembers nothing.
type Playing struct {
	mu    sync.Mutex
	plays map[string]*Play
}

// Note counts n bytes of a video.
func (p *Playing) Note(video cachestore.Video, source fetch.Source, n int) {
	if p == nil || n == 0 {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	play := p.plays[video.ID]
	if play == nil || play.ended() {
		maps.DeleteFunc(p.plays, func(_ string, old *Play) bool { return old.ended() })
		if len(p.plays) >= maxPlaying {
			return
		}
		if p.plays == nil {
			p.plays = map[string]*Play{}
		}
		play = &Play{Video: video}
		p.plays[video.ID] = play
	}
	play.Served[source] += int64(n)
	play.Latest, play.lastRead = source, time.Now()
}

func (p *Play) ended() bool { return time.Since(p.lastRead) > playingFor }

// Now lists the plays by title.
func (p *Playing) Now() (plays []Play) {
	if p == nil {
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, play := range p.plays {
		if !play.ended() {
			plays = append(plays, *play)
		}
	}
	slices.SortFunc(plays, func(a, b Play) int { return cmp.Or(cmp.Compare(a.Title, b.Title), cmp.Compare(a.ID, b.ID)) })
	return plays
}

// noteRead counts bytes from a Reader that knows its video.
func (p *Playing) noteRead(reader Reader, source fetch.Source, n int) {
	if named, ok := reader.(interface{ Video() cachestore.Video }); ok {
		p.Note(named.Video(), source, n)
	}
}
