package pages

import (
	"net/http"
	"strconv"
)

const perPage = 50

// Paging places one page within a list. Previous and Next are links, and empty at the ends.
type Paging struct {
	First, Last, Total int
	Previous, Next     string
}

// Paginate returns the page of items that the request names, or the nearest that there is.
func Paginate[Item any](r *http.Request, items []Item) ([]Item, Paging) {
	page, _ := strconv.Atoi(r.FormValue("page"))
	pages := max((len(items)+perPage-1)/perPage, 1)
	page = min(max(page, 1), pages)
	link := func(to int) string {
		if to < 1 || to > pages {
			return ""
		}
		query := r.URL.Query()
		query.Set("page", strconv.Itoa(to))
		return "?" + query.Encode()
	}
	first, last := (page-1)*perPage, min(page*perPage, len(items))
	return items[first:last], Paging{First: first + 1, Last: last, Total: len(items), Previous: link(page - 1), Next: link(page + 1)}
}
