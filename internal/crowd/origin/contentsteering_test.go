package origin

import (
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/catalog"
	"github.com/potluck-cache/potluck/internal/crowd/crowdtest"
	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

func FuzzContentSteering(f *testing.F) {
	for _, text := range []string{crowdtest.MasterPlaylist, crowdtest.LivePlaylist, crowdtest.MPD} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(_ *testing.T, text []byte) {
		m := catalog.ParseManifest(protocol.FileInfo{Path: "/tv/index.m3u8"}, text, nil, time.Now())
		withContentSteering(text, m.Path)
		clonePathway("a", "http://a.test", m)
	})
}
