// Package search reads YouTube's results page and thumbnails, for Potluck's own pages.
package search

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/PuerkitoBio/goquery"

	"github.com/potluck-cache/potluck/internal/sites/relay"
)

const (
	maxResults = 60
	// maxPageBytes bounds a results page, before and after decoding.
	maxPageBytes = 16 << 20
	// MaxThumbnailBytes is about three times the size of a real one.
	MaxThumbnailBytes = 32 << 10
)

var (
	errUnreadable = errors.New("YouTube's page has no results in a form that Potluck knows")
	initialData   = regexp.MustCompile(`ytInitialData"?\]?\s*=\s*\{`)
	// realVideoID tells YouTube's ids from those that the store gives other sites' videos.
	realVideoID = regexp.MustCompile(`^[A-Za-z0-9_-]{11}$`)
)

// Result is one video that a search found. All but the id is text for a person, in YouTube's words.
type Result struct {
	ID, Title, Channel, Length, Views, Published string
}

// IsVideoID reports whether id has the form of YouTube's own.
func IsVideoID(id string) bool { return realVideoID.MatchString(id) }

// WatchURL returns a video's normal page.
func WatchURL(id string) string { return "https://www.youtube.com/watch?v=" + url.QueryEscape(id) }

// PageURL returns YouTube's own results page.
func PageURL(query string) string {
	return "https://www.youtube.com/results?search_query=" + url.QueryEscape(query)
}

// Videos asks YouTube, signed out. Of the browser's header it sends only the User-Agent and the languages.
func Videos(ctx context.Context, via http.RoundTripper, query string, browser http.Header) ([]Result, error) {
	header := http.Header{"User-Agent": browser["User-Agent"], "Accept-Language": browser["Accept-Language"], "Accept-Encoding": {"gzip, br"}}
	page, err := download(ctx, via, PageURL(query), header, maxPageBytes)
	if err != nil {
		return nil, err
	}
	return ReadResults(page)
}

// Thumbnail fetches a video's small picture, a JPEG.
func Thumbnail(ctx context.Context, via http.RoundTripper, id string) ([]byte, error) {
	if !IsVideoID(id) {
		return nil, errors.New("it is not a YouTube video")
	}
	picture, err := download(ctx, via, "https://i.ytimg.com/vi/"+id+"/mqdefault.jpg", http.Header{}, MaxThumbnailBytes)
	if err == nil && http.DetectContentType(picture) != "image/jpeg" {
		return nil, errors.New("the thumbnail is not a JPEG")
	}
	return picture, err
}

func download(ctx context.Context, via http.RoundTripper, address string, header http.Header, limit int) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	request.Header = header
	response, err := via.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("YouTube answered %d", response.StatusCode)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, int64(limit)+1))
	if err != nil {
		return nil, err
	}
	return relay.Decode(body, response.Header.Get("Content-Encoding"), limit)
}

// label is YouTube's text, which comes whole or in runs.
type label struct {
	SimpleText string
	Runs       []struct{ Text string }
}

func (l label) String() string {
	var text strings.Builder
	for _, run := range l.Runs {
		text.WriteString(run.Text)
	}
	return cmp.Or(l.SimpleText, text.String())
}

// resultItem is a row of the results: a video, a shelf of rows, a note that there are none, or something else.
type resultItem struct {
	VideoRenderer struct {
		VideoID                                                        string
		Title, OwnerText, LengthText, ViewCountText, PublishedTimeText label
	}
	ItemSectionRenderer struct{ Contents []resultItem }
	ShelfRenderer       struct {
		Content struct {
			VerticalListRenderer struct{ Items []resultItem }
		}
	}
	BackgroundPromoRenderer *struct{}
}

// ReadResults reads a results page. It returns no results and no error only if the page says that nothing was found.
func ReadResults(page []byte) (results []Result, err error) {
	document, err := goquery.NewDocumentFromReader(bytes.NewReader(page))
	if err != nil {
		return nil, err
	}
	var data struct {
		Contents struct {
			TwoColumnSearchResultsRenderer struct {
				PrimaryContents struct {
					SectionListRenderer struct{ Contents []resultItem }
				}
			}
		}
	}
	for _, script := range document.Find("script:not([src])").EachIter() {
		text := script.Text()
		if at := initialData.FindStringIndex(text); at != nil && json.NewDecoder(strings.NewReader(text[at[1]-1:])).Decode(&data) == nil {
			break
		}
	}
	var saysNone bool
	var collect func([]resultItem)
	collect = func(items []resultItem) {
		for _, item := range items {
			v := item.VideoRenderer
			if IsVideoID(v.VideoID) && len(results) < maxResults && !slices.ContainsFunc(results, func(r Result) bool { return r.ID == v.VideoID }) {
				results = append(results, Result{
					ID: v.VideoID, Title: v.Title.String(), Channel: v.OwnerText.String(),
					Length: v.LengthText.String(), Views: v.ViewCountText.String(), Published: v.PublishedTimeText.String(),
				})
			}
			saysNone = saysNone || item.BackgroundPromoRenderer != nil
			collect(item.ItemSectionRenderer.Contents)
			collect(item.ShelfRenderer.Content.VerticalListRenderer.Items)
		}
	}
	collect(data.Contents.TwoColumnSearchResultsRenderer.PrimaryContents.SectionListRenderer.Contents)
	if len(results) == 0 && !saysNone {
		return nil, errUnreadable
	}
	return results, nil
}
