package node

import (
	"net/http"
	"slices"

	"github.com/potluck-cache/potluck/internal/flashcrowd"
	"github.com/potluck-cache/potluck/internal/ui/api"
	"github.com/potluck-cache/potluck/internal/ui/pages"
)

type originPage struct {
	api.Status
	Crowd  flashcrowd.Crowd
	Load   *pages.Load
	Tree   branch
	Events []flashcrowd.Event
	Paging pages.Paging
}

type branch struct {
	flashcrowd.Server
	Children []branch
}

func branchOf(server flashcrowd.Server, surrogates []flashcrowd.Server) branch {
	b := branch{Server: server}
	for i, child := range surrogates {
		if child.Parent == server.ID {
			b.Children = append(b.Children, branchOf(child, surrogates[i+1:])) // they come level by level
		}
	}
	return b
}

func (o *Origin) servePages() {
	pages.Add(pages.New(o.admin, o.Role), pages.Page{Path: "/", Title: "Origin", Template: "origin"}, func(r *http.Request) (originPage, error) {
		crowd := o.Server.Crowd()
		page := originPage{Status: o.Status(r.Context()), Crowd: crowd, Load: pages.ChartLoad(crowd.History), Tree: branchOf(crowd.Origin, crowd.Surrogates)}
		latestFirst := slices.Clone(crowd.Events)
		slices.Reverse(latestFirst)
		page.Events, page.Paging = pages.Paginate(r, latestFirst)
		return page, nil
	})
}
