package node

import (
	"context"
	"net/http"
	"path/filepath"
	"time"

	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/ui/history"
	"github.com/potluck-cache/potluck/internal/ui/pages"
)

const (
	recordEvery = time.Minute
	// savesEvery is in recordings. A crash loses that many minutes of the chart.
	savesEvery = 10
)

// PageLink returns the URL that opens the role's pages. It holds the admin token.
func (n *Node) PageLink() string { return n.admin.Link(n.AdminAddress) }

// keepHistory calls record once a minute, and returns what it has recorded, as a chart.
func (n *Node) keepHistory(record func(context.Context, *history.History)) (chart func(*http.Request) pages.Sources) {
	past := history.Open(filepath.Join(n.Dir, "history.json"))
	save := func() {
		if err := past.Save(); err != nil {
			n.Log.Debug("the history was not saved", "cause", err)
		}
	}
	n.loop(func(ctx context.Context) {
		for turn := 1; wait.For(ctx, recordEvery); turn++ {
			record(ctx, past)
			if turn%savesEvery == 0 {
				save()
			}
		}
		record(ctx, past)
		save()
	})
	return func(r *http.Request) pages.Sources {
		record(r.Context(), past)
		return pages.ChartSources(r, past)
	}
}

func (p *Parent) servePages() {
	pages.Add(pages.New(p.admin, p.Role), pages.Page{Path: "/", Title: "Parent", Template: "parent"},
		func(r *http.Request) (Status, error) { return p.Status(r.Context()), nil })
}
