package node

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/text/collate"
	"golang.org/x/text/language"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/localplay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/search"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/pages"
)

type libraryPage struct {
	Query, Sort string
	Count       int
	Usage       cachestore.Usage
	Videos      []shelvedVideo
	Paging      pages.Paging
}

type shelvedVideo struct {
	cachestore.VideoInfo
	Thumbnail string
	Files     int
}

func (c *Client) shelve(video cachestore.VideoInfo) shelvedVideo {
	return shelvedVideo{video, c.thumbnailURL(video.ID), streamFiles(video)}
}

type playPage struct {
	shelvedVideo
	Playable            bool
	Programme, WatchURL string
}

var errGone = admin.Errorf(http.StatusNotFound, "that video is no longer held: choose another in the library")

func (c *Client) libraryPage(r *http.Request) (libraryPage, error) {
	videos := c.Store.Videos()
	page := libraryPage{Query: queryOf(r), Sort: r.FormValue("sort"), Count: len(videos), Usage: c.Store.Usage()}
	videos, page.Paging = pages.Paginate(r, arrange(videos, page.Query, page.Sort))
	for _, video := range videos {
		video.Shared = c.offers(video)
		page.Videos = append(page.Videos, c.shelve(video))
	}
	return page, nil
}

// arrange keeps the videos whose titles have every word of the query. They come latest used first, which also breaks ties.
func arrange(videos []cachestore.VideoInfo, query, order string) []cachestore.VideoInfo {
	if words := strings.Fields(strings.ToLower(query)); len(words) > 0 {
		videos = slices.DeleteFunc(videos, func(v cachestore.VideoInfo) bool {
			text := strings.ToLower(v.Title)
			return v.ID != query && slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) })
		})
	}
	switch order {
	case "title":
		alphabet, keys := collate.New(language.Und, collate.Numeric), make(map[string]string, len(videos))
		var buffer collate.Buffer
		for _, v := range videos {
			keys[v.ID] = string(alphabet.KeyFromString(&buffer, v.Title))
			buffer.Reset()
		}
		slices.SortFunc(videos, func(a, b cachestore.VideoInfo) int {
			return cmp.Or(cmp.Compare(keys[a.ID], keys[b.ID]), cmp.Compare(a.ID, b.ID))
		})
	case "size":
		slices.SortStableFunc(videos, func(a, b cachestore.VideoInfo) int { return cmp.Compare(b.Bytes, a.Bytes) })
	case "held":
		slices.SortStableFunc(videos, func(a, b cachestore.VideoInfo) int { return cmp.Compare(shareHeld(b), shareHeld(a)) })
	}
	return videos
}

// shareHeld is 0 where it is not known.
func shareHeld(v cachestore.VideoInfo) float64 {
	if streamFiles(v) > 0 {
		return 0
	}
	return float64(v.Bytes) / float64(max(v.Length, 1))
}

func (c *Client) playPage(r *http.Request) (page playPage, err error) {
	video, held := c.Store.Video(r.FormValue("v"))
	if !held {
		return page, errGone
	}
	programme, err := localplay.Plan(c.Store, video.ID, func(object cachestore.ObjectID) string {
		return c.admin.Signed("/api/v1/videos/" + video.ID + "/objects/" + hex.EncodeToString(object[:]))
	})
	if err != nil {
		return page, err
	}
	text, err := json.Marshal(programme)
	page = playPage{shelvedVideo: c.shelve(video), Playable: programme.File != "" || programme.Tracks != nil, Programme: string(text)}
	if search.IsVideoID(video.ID) {
		page.WatchURL = search.WatchURL(video.ID)
	}
	return page, err
}

func (c *Client) serveObject(w http.ResponseWriter, r *http.Request) {
	objects, _ := c.Store.Objects(r.PathValue("id"))
	for _, info := range objects {
		if hex.EncodeToString(info.ID[:]) != r.PathValue("object") {
			continue
		}
		if file, ok := localplay.Open(c.Store, info); ok {
			defer file.Close()
			file.ServeHTTP(w, r)
			return
		}
	}
	admin.WriteError(w, errGone)
}
