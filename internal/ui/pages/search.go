package pages

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/youtube/search"
)

const (
	searchTimeout = 8 * time.Second
	// marksTimeout keeps a slow campus from holding up the results.
	marksTimeout  = time.Second
	maxQueryBytes = 1024
)

type searchPage struct {
	Query, YouTubeURL string
	Results           []searchResult
	Unreadable        bool
}

type searchResult struct {
	search.Result
	WatchURL, Thumbnail string
	Here, OnCampus      bool
}

func queryOf(r *http.Request) string {
	query := strings.TrimSpace(r.FormValue("q"))
	return strings.ToValidUTF8(query[:min(len(query), maxQueryBytes)], "")
}

func (c *Client) searchPage(r *http.Request) (page searchPage, _ error) {
	page.Query = queryOf(r)
	if page.Query == "" {
		return page, nil
	}
	ctx, cancel := context.WithTimeout(r.Context(), searchTimeout)
	defer cancel()
	results, err := search.Videos(ctx, c.Upstream, page.Query, r.Header)
	page.YouTubeURL, page.Unreadable = search.PageURL(page.Query), err != nil
	if err != nil {
		c.Log.Debug("a search could not be read", "cause", err)
	}
	copies := c.copiesOf(r.Context(), results)
	for i, result := range results {
		_, here := c.Store.Video(result.ID)
		page.Results = append(page.Results, searchResult{result, search.WatchURL(result.ID), c.thumbnailURL(result.ID), here, copies[i] > 0})
	}
	return page, nil
}

// copiesOf counts each result's other holders, or gives zeros if the campus does not say.
func (c *Client) copiesOf(ctx context.Context, results []search.Result) []int {
	var ids []string
	for _, result := range results {
		ids = append(ids, result.ID)
	}
	if c.Member != nil && len(ids) > 0 {
		ctx, cancel := context.WithTimeout(ctx, max(marksTimeout, c.CampusTimeout))
		defer cancel()
		if copies, err := c.Member.Copies(ctx, ids); err == nil {
			return copies
		}
	}
	return make([]int, len(ids))
}
