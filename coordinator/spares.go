package coordinator

import (
	"bytes"
	"context"
	"slices"
	"strings"
)

const (
	sparePrefix = "spare-"
	// keepersID is announced like a video, so that a look-up names the gateways that keep spares.
	keepersID  = "\x00keepers"
	maxKeepers = 16
)

var keepersKey = KeyOf(keepersID)

// holdingKinds says in which ways a member holds a video.
type holdingKinds uint8

const (
	asOwn holdingKinds = 1 << iota
	asSpare
)

// SpareID names a gateway's spare copy of a video that it knows only by its key.
// Member's methods take it for that video.
func SpareID(video Key) string {
	text, _ := video.MarshalText()
	return sparePrefix + string(text)
}

func keyOfVideo(id string) (video Key, held holdingKinds) {
	if text, spare := strings.CutPrefix(id, sparePrefix); spare && video.UnmarshalText([]byte(text)) == nil {
		return video, asSpare
	}
	return KeyOf(id), asOwn
}

// SetKeepsSpares says whether clients may give this member spare copies. Only a gateway may keep them.
func (m *Member) SetKeepsSpares(keeps bool) { m.SetHeld(keepersID, keeps) }

// FindKeepers learns which gateways keep spares, for KeeperOf.
func (m *Member) FindKeepers(ctx context.Context) error {
	var keepers []Holder
	var named []string
	for more := true; more && len(keepers) < maxKeepers; {
		found, err := m.Lookup(ctx, keepersID, named)
		if err != nil {
			return err
		}
		for _, keeper := range found.Holders {
			keepers = append(keepers, keeper)
			named = append(named, keeper.ID)
		}
		more = found.More && len(found.Holders) > 0
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.keepers = keepers
	return nil
}

// KeeperOf returns the gateway for a video's spare copy. Every member picks the
// same one, and a gateway that comes or goes moves only its own share of the videos.
func (m *Member) KeeperOf(videoID string) (Holder, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.keepers) == 0 {
		return Holder{}, false
	}
	return slices.MaxFunc(m.keepers, func(a, b Holder) int {
		x, y := KeyOf(a.ID+videoID), KeyOf(b.ID+videoID)
		return bytes.Compare(x[:], y[:])
	}), true
}
