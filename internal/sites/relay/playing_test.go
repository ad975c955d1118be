package relay

import (
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
)

func TestPlayingIsBoundedAndForgets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var playing Playing
		for i := range 2 * maxPlaying {
			playing.Note(cachestore.Video{ID: strconv.Itoa(i)}, fetch.Origin, 10)
		}
		if n := len(playing.Now()); n != maxPlaying {
			t.Errorf("%d are playing", n)
		}
		time.Sleep(playingFor)
		playing.Note(cachestore.Video{ID: "0"}, fetch.Peer, 5)
		time.Sleep(time.Second)
		if now := playing.Now(); len(now) != 1 || now[0].Latest != fetch.Peer || now[0].Served != [fetch.Sources]int64{fetch.Origin: 10, fetch.Peer: 5} {
			t.Errorf("got %+v", now)
		}
	})
}
