package youtube_test

import (
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/potluck-cache/potluck/internal/demo/ytwire"
	"github.com/potluck-cache/potluck/internal/sites/youtube"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/sites/youtube/ump"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// These tests read real answers that other projects recorded.

func recordedPlayer(t *testing.T, name string) youtube.Player {
	t.Helper()
	read := youtube.PlayersInJSON
	if strings.HasSuffix(name, ".html") {
		read = youtube.PlayersInPage
	}
	players := slices.Collect(read(bytes.NewReader(Recorded(t, "youtube", name))))
	if len(players) != 1 {
		t.Fatalf("%s gave %d player answers", name, len(players))
	}
	return players[0]
}

func TestRecordedAnswersGiveTheirVideoFormatsAndClass(t *testing.T) {
	want := map[string]struct {
		id      string
		class   youtube.Class
		formats int
	}{
		"player-ads-web-2026-02.json":    {"TckGcxwknYU", youtube.Public, 29},
		"player-ads-web-2026-06.json":    {"dh_38oFMwa8", youtube.Public, 8},
		"player-bot-check-web.json":      {"", youtube.BotCheck, 0},
		"player-age-denied-web.json":     {"rwcfPqbAx-0", youtube.Refused, 0},
		"player-dubbed-android.json":     {"kX3nB4PpJko", youtube.Public, 176},
		"player-live-android.json":       {"X4VbdwhkE10", youtube.Live, 20},
		"player-live-web.json":           {"jfKfPfyJRdk", youtube.Live, 13},
		"player-members-denied-web.json": {"ayI2iBwGdxw", youtube.Refused, 0},
		"player-premium-denied.json":     {"sMJ8bRN2dak", youtube.Refused, 0},
		"player-private-denied.json":     {"", youtube.Refused, 0},
		"player-public-android-a.json":   {"M4gD1WSo5mA", youtube.Public, 8},
		"player-public-android-b.json":   {"M4gD1WSo5mA", youtube.Public, 8},
		"player-public-visionos.json":    {"M4gD1WSo5mA", youtube.Public, 8},
		"player-public-web.json":         {"M4gD1WSo5mA", youtube.Public, 8},
		"player-unlisted-android.json":   {"tjz2u2DiveM", youtube.Unlisted, 16},
		"player-unlisted-web.json":       {"udsB8KnIJTg", youtube.Unlisted, 20},
		"watch-page.html":                {"GJLlxj_dtq8", youtube.Public, 23},
	}
	paths, _ := filepath.Glob(filepath.Join(Recordings(t, "youtube"), "player-*"))
	Equal(t, "recordings", len(paths)+1, len(want))
	for name, c := range want {
		player := recordedPlayer(t, name)
		Equal(t, name, fmt.Sprint(player.VideoID, player.Class, len(player.Formats)), fmt.Sprint(c.id, c.class, c.formats))
		if c.class != youtube.Public && c.class != youtube.Unlisted {
			continue
		}
		Equal(t, name+": ids in its media URLs", len(player.MediaIDs), 1)
		keys := map[sabr.FormatID]bool{}
		for _, f := range player.Formats {
			if f.Itag == 0 || f.LMT == 0 || f.MIME == "" || keys[f.FormatID] {
				t.Errorf("%s: the format %+v is incomplete, or shares its key", name, f)
			}
			keys[f.FormatID] = true
		}
	}
}

func TestRecordedPagesGiveTheirReadaheadAndProveThemselves(t *testing.T) {
	for _, name := range []string{"player-ads-web-2026-02.json", "player-ads-web-2026-06.json"} {
		player := recordedPlayer(t, name)
		Equal(t, name+": readahead", player.Readahead, sabr.Readahead{Min: 15_000, Max: 120_000, Growth: 1000})
		Equal(t, name+": signed out", player.SignedOut, true)
	}
}

func TestRecordedSABRAnswerIsKeptWhole(t *testing.T) {
	body := Recorded(t, "youtube", "sabr-answer.ump")
	parts, err := ytwire.Split(body)
	Check(t, err)
	var formats []sabr.Format
	for _, part := range parts {
		if header := ytwire.ParseInOnePass(part.Payload); part.Type == ytwire.MediaHeader {
			id := sabr.FormatID{Itag: uint64(header.Int(3)), LMT: uint64(header.Int(4)), XTags: sabr.XTagsFromWire(header.Text(5))}
			formats = append(formats, sabr.Format{FormatID: id, Length: 1 << 30})
		}
	}
	answer, kept, missing := sabr.NewResponse("Qt7jr6PiSt8", formats), []string{}, int64(0)
	splitter := ump.Splitter{OnPart: func(kind ump.Type, payload []byte) error {
		if kind == ump.Media {
			missing -= int64(len(payload) - 1)
		} else if header, keep := answer.Part(kind, payload, time.Now()); keep {
			kept, missing = append(kept, fmt.Sprint(header.Format.Itag, "/", header.Sequence)), missing+header.Size
		}
		return nil
	}}
	_, err = splitter.Write(body)
	Check(t, err)
	Equal(t, "segments", strings.Join(slices.Sorted(slices.Values(kept)), " "), "136/26 136/27 136/28 136/29 251/13 251/14 251/15")
	Equal(t, "bytes missing", missing, 0)
}

func TestTwoViewersMonthsApartGetEqualKeysForEqualEncodes(t *testing.T) {
	a, b := recordedPlayer(t, "player-public-android-a.json"), recordedPlayer(t, "player-public-android-b.json")
	if a.MediaIDs[0] == b.MediaIDs[0] {
		t.Fatal("these should be two playbacks")
	}
	equal := 0
	for _, x := range a.Formats {
		for _, y := range b.Formats {
			sameEncode := x.Itag == y.Itag && x.Length == y.Length && x.Index == y.Index && x.XTags == y.XTags
			if x.Length > 0 && sameEncode != (x.FormatID == y.FormatID) {
				t.Errorf("%+v and %+v", x, y)
			}
			if x.FormatID == y.FormatID {
				equal++
			}
		}
	}
	if t.Logf("%d of %d formats have equal keys", equal, len(a.Formats)); equal == 0 {
		t.Error("the viewers would share nothing")
	}
}

func TestRecordedURLsLeadToTheFormatsOfTheirAnswer(t *testing.T) {
	campus := Alone(t)
	body := Recorded(t, "youtube", "player-public-web.json")
	campus.Origin.Mux.HandleFunc("POST youtubei.googleapis.com/youtubei/v1/player", func(w http.ResponseWriter, _ *http.Request) { w.Write(body) })
	client := campus.Client("viewer")
	Equal(t, "the relayed answer", string(client.Do("POST", "https://youtubei.googleapis.com/youtubei/v1/player", nil).Bytes), string(body))

	tagged := 0
	for _, rest := range strings.Split(string(body), `"https://rr`)[1:] {
		text, _, _ := strings.Cut(rest, `"`)
		media, err := url.Parse("https://rr" + strings.ReplaceAll(text, `\u0026`, "&"))
		Check(t, err)
		query := media.Query()
		if media.Path != "/videoplayback" || !query.Has("itag") {
			continue
		}
		contains(t, client.Get(media.String()).Header.Get("Cache-Status"), "detail=expired")
		// Past the checks on its format, a URL goes to the origin, which here has no such media.
		query.Del("expire")
		media.RawQuery = query.Encode()
		contains(t, client.Get(media.String()).Header.Get("Cache-Status"), "detail=not-media")
		if query.Has("xtags") {
			tagged++
		}
	}
	if tagged == 0 {
		t.Error("no URL had xtags")
	}
}

func TestRecordedLiveURLsAreNeverCached(t *testing.T) {
	client := Alone(t).Client("viewer")
	for line := range strings.Lines(string(Recorded(t, "youtube", "urls.tsv"))) {
		address := strings.Fields(line)[len(strings.Fields(line))-1]
		want := "unknown-video"
		if !strings.Contains(address, "/videoplayback") {
			want = "unknown-shape"
		} else if strings.Contains(address, "yt_live_broadcast") {
			want = "sequenced"
		}
		contains(t, explain(t, client, address), "not cached ("+want+")")
	}
}
