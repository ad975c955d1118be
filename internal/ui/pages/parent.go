package pages

import (
	"net/http"

	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
)

// ServeParent adds a parent's page.
func ServeParent(server *admin.Server, status api.StatusFunc) {
	Add(New(server, "parent"), Page{Path: "/", Title: "Parent", Template: "parent"},
		func(r *http.Request) (api.Status, error) { return status(r.Context()), nil })
}
