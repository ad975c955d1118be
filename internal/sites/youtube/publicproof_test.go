package youtube_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// signedIn returns a campus with a public video, and a client whose viewer is signed in.
func signedIn(t *testing.T) (*Campus, lab.Video, *Client) {
	t.Parallel()
	campus, video := New(t), short("public")
	campus.YouTube.Add(video)
	client := campus.Client("viewer")
	client.Viewer.Header.Set("Cookie", lab.MemberCookie)
	return campus, video, client
}

func awaitDecision(t *testing.T, client *Client, video lab.Video, words string) {
	t.Helper()
	Eventually(t, words, func() bool { return strings.Contains(explain(t, client, "https://youtu.be/"+video.ID), words) })
}

func isShared(client *Client, video lab.Video) bool {
	info, _ := client.Store.Video(video.ID)
	return info.Shared
}

func TestOnlyAVideoThatIsWatchedIsChecked(t *testing.T) {
	Long(t)
	campus, video, client := signedIn(t)
	for i := range 20 {
		preview := short(fmt.Sprint("preview", i))
		campus.YouTube.Add(preview)
		if player := client.Open(preview); i%2 == 0 {
			player.Visibility = 5 // it plays under the pointer
			step(t, player, "first-request")
		}
	}
	client.Play(video)
	awaitDecision(t, client, video, "kept and shared, because a signed-out check found it public")
	client.Play(video)
	Equal(t, "checks of the watched video", campus.YouTube.SignedOutViews(video.ID), 1)
	for i := range 20 {
		Equal(t, "checks of a preview", campus.YouTube.SignedOutViews(fmt.Sprint("preview", i)), 0)
	}
}

func TestSignedOutViewerWithCookiesIsTheProof(t *testing.T) {
	Long(t)
	campus, video, client := signedIn(t)
	client.Viewer.Header.Set("Cookie", "VISITOR_INFO1_LIVE=anyone")
	client.Viewer.Header.Set("Authorization", "SAPISIDHASH 1")
	client.Ask(video)
	awaitDecision(t, client, video, "kept on this computer only")
	client.Viewer.Header.Del("Authorization")
	client.Play(video)
	Check(t, campus.AwaitAnnounced(1))
	Equal(t, "checks", campus.YouTube.SignedOutViews(video.ID), 0)
}

func TestCheckPassesForAPhone(t *testing.T) {
	Long(t)
	_, video, client := signedIn(t)
	client.Viewer.Header.Set("User-Agent", "Mozilla/5.0 (Linux; Android 10; K) Chrome/144.0.0.0 Mobile Safari/537.36")
	client.Play(video)
	awaitDecision(t, client, video, "kept and shared")
}

func TestWallSharesNothingAndIsNotAskedAgainAtOnce(t *testing.T) {
	for name, wall := range map[string]lab.Wall{"bot check": lab.BotCheck, "302": lab.ConsentPage} {
		t.Run(name, func(t *testing.T) {
			campus, video, client := signedIn(t)
			other := short("other")
			campus.YouTube.Add(other)
			campus.YouTube.SetWall(wall)
			client.Play(video)
			awaitDecision(t, client, video, name)
			for _, each := range []lab.Video{video, other, video} {
				client.Play(each)
				Check(t, client.AwaitStored(each))
				Equal(t, each.ID+" is shared", isShared(client, each), false)
			}
			Equal(t, "checks", campus.YouTube.SignedOutViews(video.ID)+campus.YouTube.SignedOutViews(other.ID), 1)
		})
	}
}

func TestBotCheckUnsharesNothingButARefusalDoes(t *testing.T) {
	Long(t)
	campus, video, client := signedIn(t)
	client.Play(video)
	Check(t, errors.Join(client.AwaitStored(video), campus.AwaitAnnounced(1)))
	restart := func() { // so that the proof must be made again
		Check(t, client.Stop())
		client = campus.Client("viewer")
		client.Viewer.Header.Set("Cookie", lab.MemberCookie)
		client.Play(video)
	}

	campus.YouTube.SetWall(lab.BotCheck)
	restart()
	awaitDecision(t, client, video, "bot check")
	client.Viewer.Header.Del("Cookie")
	contains(t, string(client.Get("https://www.youtube.com/watch?v="+video.ID).Bytes), "not a bot")
	awaitDecision(t, client, video, "kept and shared")
	Equal(t, "shared after Potluck and the viewer have met a bot check", isShared(client, video), true)

	campus.YouTube.SetWall(lab.NoWall)
	video.Kind = lab.MembersOnly
	campus.YouTube.Add(video)
	restart()
	awaitDecision(t, client, video, "found it refused")
	Equal(t, "shared after a refusal", isShared(client, video), false)
}
