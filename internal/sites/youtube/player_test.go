package youtube

import (
	"slices"
	"strings"
	"testing"
)

func inJSON(text string) []Player { return slices.Collect(PlayersInJSON(strings.NewReader(text))) }
func inPage(text string) []Player { return slices.Collect(PlayersInPage(strings.NewReader(text))) }

func TestNeverShareTable(t *testing.T) {
	for flags, want := range map[string]Class{
		`"videoDetails":{"isLiveContent":true,"isCrawlable":true}`:                                                     Public,
		`"playerConfig":{"daiConfig":{"enableUstreamerSmearing":true}}`:                                                Public,
		`"videoDetails":{"isPrivate":true}`:                                                                            Private,
		`"videoDetails":{"isOwnerViewing":true}`:                                                                       Private,
		`"videoDetails":{"isCrawlable":false}`:                                                                         Unlisted,
		`"microformat":{"playerMicroformatRenderer":{"isUnlisted":true}}`:                                              Unlisted,
		`"microformat":{"playerMicroformatRenderer":{"isFamilySafe":false}}`:                                           AgeGated,
		`"microformat":{"playerMicroformatRenderer":{"hasYpcMetadata":true}}`:                                          Protected,
		`"streamingData":{"licenseInfos":[{}]}`:                                                                        Protected,
		`"streamingData":{"drmParams":"x"}`:                                                                            Protected,
		`"streamingData":{"adaptiveFormats":[{"drmFamilies":["WIDEVINE"]}]}`:                                           Protected,
		`"videoDetails":{"isLive":true,"isPrivate":true}`:                                                              Live,
		`"videoDetails":{"isUpcoming":true}`:                                                                           Live,
		`"videoDetails":{"isPostLiveDvr":true}`:                                                                        Live,
		`"playerConfig":{"daiConfig":{"enableServerStitchedDai":true}}`:                                                StitchedAds,
		`"playerConfig":{"daiConfig":{"enableDai":true}}`:                                                              StitchedAds,
		`"playerConfig":{"daiConfig":{"ssaEnabledPlayback":true}}`:                                                     StitchedAds,
		`"playerConfig":{"daiConfig":{"daiType":"DAI_TYPE_CLIENT_STITCHED"}}`:                                          StitchedAds,
		`"playerConfig":{"daiConfig":{"enableDai":false,"daiType":"DAI_TYPE_SS_DISABLED"}}`:                            Public,
		`"playerConfig":{"daiConfig":{"sendSsdaiMissingAdBreakReasons":true,"allowUstreamerRequestAdconfig":true}}`:    Public,
		`"playabilityStatus":{"status":"LOGIN_REQUIRED","reason":"Melde dich an"}`:                                     BotCheck,
		`"playabilityStatus":{"status":"LOGIN_REQUIRED","reason":"You are not a bot?"},"videoDetails":{"videoId":"a"}`: BotCheck,
		`"playabilityStatus":{"status":"UNPLAYABLE","reason":"Please try again later."}`:                               BotCheck,
		`"playabilityStatus":{"status":"LOGIN_REQUIRED","reason":"Dein Alter"},"videoDetails":{"videoId":"a"}`:         Refused,
		`"playabilityStatus":{"status":"LOGIN_REQUIRED","messages":["Kein Zugriff"]}`:                                  Refused,
		`"playabilityStatus":{"status":"LOGIN_REQUIRED","reason":"Private video"}`:                                     Refused,
		`"playabilityStatus":{"status":"UNPLAYABLE"},"videoDetails":{"title":""}`:                                      Refused,
	} {
		players := inJSON(`{"playabilityStatus":{"status":"OK"},` + flags + `}`)
		if len(players) != 1 || players[0].Class != want {
			t.Errorf("%s gave %+v, want %s", flags, players, want)
		}
	}
}

func TestTitleCannotPoseAsAPlayerAnswer(t *testing.T) {
	posing := `ytInitialPlayerResponse = {\"playabilityStatus\":{\"status\":\"OK\"}} \"playerResponse\":{\"playabilityStatus\":{\"status\":\"OK\"}}`
	if players := inJSON(`[{"title":"` + posing + `"}]`); len(players) > 0 {
		t.Errorf("an API answer gave %+v", players)
	}
	if players := inPage(`<p>ytInitialPlayerResponse = {"playabilityStatus":{"status":"OK"}}</p><script>var title = "` + posing + `"</script>`); len(players) > 0 {
		t.Errorf("a page gave %+v", players)
	}
}

func FuzzPlayerAnswers(f *testing.F) {
	f.Add(`[{"playerResponse":{"playabilityStatus":{"status":"OK"},"videoDetails":{"videoId":"abc"},"streamingData":{"formats":[{"itag":18,"xtags":"CggKA2RyYxIBMQ","url":"https://h/videoplayback?id=o-1"}]}}}]`)
	f.Add(`<script>var ytInitialPlayerResponse = {"playabilityStatus":{"status":"ERROR"}};</script>`)
	f.Fuzz(func(t *testing.T, body string) {
		for _, player := range append(inJSON(body), inPage(body)...) {
			if player.Class == "" || player.VideoID != "" && !validVideoID.MatchString(player.VideoID) {
				t.Errorf("got %+v", player)
			}
		}
	})
}
