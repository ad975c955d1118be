package chaos

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

const playbackTimeout = time.Minute

// catalogue is several times what one client can hold, so that misses and evictions never end.
type catalogue struct {
	files  []File
	videos []lab.Video
}

func publishCatalogue(campus *Campus) (c catalogue) {
	for i := range 40 {
		c.files = append(c.files, campus.Publish(fmt.Sprint(i, ".mp4"), int64(50_000+i*i*700)))
	}
	for i := range 10 {
		c.videos = append(c.videos, lab.Video{ID: fmt.Sprint("video", i), Tracks: []lab.Track{Fragments(200+i, 8, 30_000), Fragments(0, 8, 3000)}})
		campus.YouTube.Add(c.videos[i])
	}
	return c
}

// audience counts the playbacks whose own client and origin stayed up. Any other may fail, but never with a wrong byte.
type audience struct {
	played, excused atomic.Int64
	stop            func()
}

// watch has one viewer at each client play at random, with a pause between playbacks.
func (c *campus) watch(seed uint64, pause time.Duration) *audience {
	ctx, cancel := context.WithCancel(context.Background())
	var watching sync.WaitGroup
	a := &audience{stop: func() {
		cancel()
		watching.Wait()
	}}
	c.t.Cleanup(a.stop)
	for i, client := range c.clients {
		viewer, random := NewViewer(c.t, client.listen, client.dir), rand.New(rand.NewPCG(seed, uint64(i+1)))
		watching.Go(func() {
			for known := client.lives.Load(); ctx.Err() == nil; time.Sleep(pause) {
				lives := client.lives.Load()
				if lives%2 == 0 {
					time.Sleep(50 * time.Millisecond)
					continue
				}
				if lives != known {
					known = lives
					viewer.Transport.CloseIdleConnections()
				}
				originStayed, err := c.play(viewer, random)
				switch {
				case err == nil:
					a.played.Add(1)
				case errors.Is(err, lab.ErrWrongBytes) || originStayed && client.lives.Load() == lives:
					c.t.Errorf("%s: %v", client.name, err)
					cancel()
				default:
					a.excused.Add(1)
				}
			}
		})
	}
	return a
}

func (c *campus) play(viewer *lab.Viewer, random *rand.Rand) (originStayed bool, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), playbackTimeout)
	defer cancel()
	file, video := c.catalogue.files[random.IntN(len(c.catalogue.files))], c.catalogue.videos[random.IntN(len(c.catalogue.videos))]
	switch kind := random.IntN(20); {
	case kind == 0:
		lives := c.publisher.lives.Load()
		err = viewer.Download(ctx, c.published.URL, c.published.Content)
		return lives%2 == 1 && c.publisher.lives.Load() == lives, err
	case kind < 3:
		player, err := viewer.Open(ctx, video)
		if err == nil {
			err = player.PlayToEnd(ctx)
		}
		return true, err
	case kind < 5:
		return true, viewer.Watch(ctx, video)
	case kind < 12:
		return true, playRange(ctx, viewer, file, random.Int64N(file.Content.Size()), 1+random.Int64N(400_000))
	}
	return true, viewer.Download(ctx, file.URL, file.Content)
}

func playRange(ctx context.Context, viewer *lab.Viewer, file File, start, size int64) error {
	response, err := viewer.Do(ctx, http.MethodGet, file.URL, nil, "Range", fmt.Sprintf("bytes=%d-%d", start, start+size-1))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusPartialContent {
		text, _ := io.ReadAll(response.Body)
		return fmt.Errorf("the answer was %s: %.200s", response.Status, text)
	}
	return lab.Compare(response.Body, bytes.NewReader(Slice(file.Content, start, min(start+size, file.Content.Size()))))
}
