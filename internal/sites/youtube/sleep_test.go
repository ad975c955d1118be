package youtube

import (
	"errors"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/base/clock/clocktest"
	"github.com/potluck-cache/potluck/internal/sites/relay"
)

func TestPermissionAndProofDoNotOutlastASleep(t *testing.T) {
	offline := &http.Transport{Proxy: func(*http.Request) (*url.URL, error) { return nil, errors.New("offline") }}
	for slept, valid := range map[time.Duration]bool{time.Second: true, 2 * time.Hour: false} {
		h := New(nil, &relay.Relay{Transport: offline}, false, nil)
		h.grants.Set(viewerKey{}, grant{granted: clocktest.BeforeSleep(slept)})
		if _, open := h.validGrant(viewerKey{}); open != valid {
			t.Errorf("after a sleep of %s, the permission holds: %v", slept, open)
		}
		v := newVideo("video", true)
		v.decided = clocktest.BeforeSleep(slept)
		h.prove(&playerResponse{Player: Player{Class: Public}, video: v}, "")
		h.background.Wait()
		if checked := v.checkFailure != nil; checked == valid {
			t.Errorf("after a sleep of %s, the video was checked again: %v", slept, checked)
		}
		h.Close()
	}
}
