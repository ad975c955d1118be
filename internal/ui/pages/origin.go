package pages

import (
	"net/http"
	"slices"

	"github.com/potluck-cache/potluck/internal/crowd/controller"
	"github.com/potluck-cache/potluck/internal/crowd/origin"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
)

type originPage struct {
	api.Status
	Crowd  origin.Crowd
	Load   *Load
	Tree   branch
	Events []controller.Event
	Paging Paging
}

type branch struct {
	origin.Server
	Children []branch
}

func branchOf(server origin.Server, surrogates []origin.Server) branch {
	b := branch{Server: server}
	for i, child := range surrogates {
		if child.Parent == server.ID {
			b.Children = append(b.Children, branchOf(child, surrogates[i+1:])) // they come level by level
		}
	}
	return b
}

// ServeOrigin adds an origin's page.
func ServeOrigin(server *admin.Server, status api.StatusFunc, publisher *origin.Origin) {
	home := Page{Path: "/", Title: "Origin", Template: "origin"}
	Add(New(server, "origin"), home, func(r *http.Request) (originPage, error) {
		crowd := publisher.Crowd()
		page := originPage{
			Status: status(r.Context()),
			Crowd:  crowd,
			Load:   ChartLoad(crowd.History),
			Tree:   branchOf(crowd.Origin, crowd.Surrogates),
		}
		latestFirst := slices.Clone(crowd.Events)
		slices.Reverse(latestFirst)
		page.Events, page.Paging = Paginate(r, latestFirst)
		return page, nil
	})
}
