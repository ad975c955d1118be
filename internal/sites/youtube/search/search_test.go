package search_test

import (
	"slices"
	"testing"

	"github.com/potluck-cache/potluck/internal/sites/youtube/search"
	"github.com/potluck-cache/potluck/test/labtest"
)

func TestRecordedSearchesAreRead(t *testing.T) {
	// The site's search call answers with the data that its page embeds.
	results, err := search.ReadResults(slices.Concat([]byte("<script>var ytInitialData = "), labtest.Recorded(t, "youtube", "search-api.json"), []byte(";</script>")))
	labtest.Check(t, err)
	if first := results[0]; len(results) < 25 || first.Length != "47:20" || first.Title == "" || first.Channel == "" || first.Views == "" || first.Published == "" {
		t.Errorf("got %d results, the first being %+v", len(results), first)
	}
	if results, err := search.ReadResults(labtest.Recorded(t, "youtube", "search-page-empty.html")); err != nil || len(results) > 0 {
		t.Errorf("a page that found nothing gave %v, %v", results, err)
	}
	if _, err := search.ReadResults(labtest.Recorded(t, "youtube", "watch-page.html")); err == nil {
		t.Error("a page of another shape was taken for one with no results")
	}
}

func FuzzResults(f *testing.F) {
	f.Add([]byte(`<script>window["ytInitialData"] = {"contents":{"twoColumnSearchResultsRenderer":{"primaryContents":{"sectionListRenderer":{"contents":[` +
		`{"videoRenderer":{"videoId":"abcdefghijk"}},{"videoRenderer":{"videoId":"../../x?y=1"}}]}}}}}</script>`))
	f.Fuzz(func(t *testing.T, page []byte) {
		results, _ := search.ReadResults(page)
		for _, result := range results {
			if search.WatchURL(result.ID) != "https://www.youtube.com/watch?v="+result.ID || len(result.ID) != 11 {
				t.Errorf("took the id %q", result.ID)
			}
		}
	})
}
