package youtube_test

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/potluck-cache/potluck/internal/demo/lab"
	"github.com/potluck-cache/potluck/internal/demo/ytwire"
	. "github.com/potluck-cache/potluck/test/labtest"
)

// shapes each play a whole video, check its bytes, and return their sources.
var shapes = map[string]func(*testing.T, *Client, lab.Video) Served{
	"SABR": func(_ *testing.T, c *Client, video lab.Video) Served { return c.Play(video) },
	"Range header": inRanges(func(_ *testing.T, c *Client, url string, first, last int64) []byte {
		return c.Get(url, "Range", fmt.Sprintf("bytes=%d-%d", first, last)).Bytes
	}),
	"range parameter": inRanges(func(_ *testing.T, c *Client, url string, first, last int64) []byte {
		return c.Get(fmt.Sprintf("%s&range=%d-%d&rn=%d", url, first, last, first)).Bytes
	}),
	"path style": inRanges(func(_ *testing.T, c *Client, url string, first, last int64) []byte {
		return c.Get(fmt.Sprintf("%s/range/%d-%d", strings.NewReplacer("?", "/", "&", "/", "=", "/").Replace(url), first, last)).Bytes
	}),
	"UMP range": inRanges(func(t *testing.T, c *Client, url string, first, last int64) (media []byte) {
		parts, err := ytwire.Split(c.Do(http.MethodPost, fmt.Sprintf("%s&ump=1&range=%d-%d", url, first, last), []byte{0x78, 0}).Bytes)
		Check(t, err)
		for _, part := range parts {
			if part.Type == ytwire.Media {
				media = append(media, part.Payload[1:]...)
			} else if header := ytwire.ParseInOnePass(part.Payload); part.Type == ytwire.MediaHeader {
				Equal(t, "the header's range", [2]int64{header.Int(6), header.Int(14)}, [2]int64{first, last + 1 - first})
				Equal(t, "the header has its fields", header.Has(1, 3, 4, 6, 14), true)
			}
		}
		return media
	}),
}

func inRanges(get func(t *testing.T, c *Client, url string, first, last int64) []byte) func(*testing.T, *Client, lab.Video) Served {
	return func(t *testing.T, c *Client, video lab.Video) Served {
		answer, err := c.Viewer.Ask(t.Context(), video.ID)
		Check(t, err)
		return c.Measure(func() {
			for i, track := range video.Tracks {
				for first, size := int64(0), track.Content.Size(); first < size; first += 30_001 {
					end := min(first+30_001, size)
					if !bytes.Equal(get(t, c, answer.StreamingData.Formats[i].URL, first, end-1), Slice(track.Content, first, end)) {
						t.Fatalf("the bytes from %d differ", first)
					}
				}
			}
		})
	}
}

func TestBytesLearntInOneShapeServeEveryOther(t *testing.T) {
	Long(t)
	campus := New(t)
	first, second := campus.Client("first"), campus.Client("second")
	for learnt, learn := range shapes {
		for asked, ask := range shapes {
			video := lab.Video{ID: strings.ReplaceAll(learnt+"-"+asked, " ", "_"), Tracks: []lab.Track{Fragments(720, 16, 20_000), Fragments(0, 16, 1000)}}
			video.Tracks[1].DRC = true
			campus.YouTube.Add(video)
			learn(t, first, video)
			Check(t, first.AwaitStored(video))
			Eventually(t, "the announcement", func() bool {
				found, _ := second.Member.Lookup(t.Context(), video.ID, nil)
				return len(found.Holders) > 0
			})
			if served := ask(t, second, video); served.Peer < video.Size()*7/10 {
				t.Errorf("learnt by %s and asked by %s: %+v of %d", learnt, asked, served, video.Size())
			}
		}
	}
}

func TestPlayerAnswersAreReadEverywhereAndRelayedAsTheyCame(t *testing.T) {
	campus := Alone(t)
	client := campus.Client("viewer")
	for i, place := range []string{"watch", "youtubei/v1/player", "youtubei/v1/get_watch", "youtubei/v1/reel/reel_item_watch"} {
		for _, encoding := range []string{"identity", "gzip", "br", "zstd"} {
			video := campus.Upload(fmt.Sprint(encoding, i), lab.Public, 1000)
			method, before := http.MethodPost, campus.Origin.Sent()
			if place == "watch" {
				method = http.MethodGet
			}
			reply := client.Do(method, "https://www.youtube.com/"+place+"?v="+video.ID, fmt.Appendf(nil, `{"videoId":%q}`, video.ID), "Accept-Encoding", encoding)
			Equal(t, "the answer's size", int64(len(reply.Bytes)), campus.Origin.Sent()-before)
			Equal(t, "its encoding", reply.Header.Get("Content-Encoding"), strings.TrimPrefix(encoding, "identity"))
			Equal(t, "Alt-Svc", reply.Header.Get("Alt-Svc"), "")
			contains(t, explain(t, client, "https://youtu.be/"+video.ID), "kept and shared")
		}
	}
}

func TestExplainSaysWhatWasDecidedAndWhy(t *testing.T) {
	Long(t)
	campus, video, client := seeded(t, lab.Script{})
	page := "https://www.youtube.com/watch?v=" + video.ID
	contains(t, explain(t, client, page), "Held: nothing", "play the video, then ask again")
	player := client.Open(video)
	Check(t, player.PlayToEnd(t.Context()))
	for _, url := range []string{page, player.URL, "https://youtube.com/shorts/" + video.ID} {
		contains(t, explain(t, client, url), "kept and shared, because YouTube played it for a viewer who was signed out", "1 request: YouTube had not yet sent", video.Title)
	}
	contains(t, explain(t, client, player.URL+"&sq=3"), "not cached (sequenced)")
	contains(t, explain(t, client, "https://"+lab.MediaHost+"/videoplayback?id=o-unseen"), "not cached (unknown-video)")
	client.Watch(campus.Upload("unlisted", lab.Unlisted, 1000))
	contains(t, explain(t, client, "https://www.youtube.com/watch?v=unlisted"), "kept on this computer only", "unlisted")
	client.Watch(campus.Upload("paid", lab.DRM, 1000))
	contains(t, explain(t, client, "https://www.youtube.com/watch?v=paid"), "not kept", "(protected)")
}
