package api

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/coordinator"
	"github.com/potluck-cache/potluck/internal/member/schedule"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

// PreloadRequest is the body of POST /api/v1/preloads. Its values are text, as an operator types them.
type PreloadRequest struct {
	// URLs may have blank entries and comments, as the lines of a file do.
	URLs    []string `json:"urls"`
	Name    string   `json:"name,omitempty"`
	Quality string   `json:"quality,omitempty"`
	Rate    string   `json:"rate"`
	// Window is such as "01:00-05:00", or "now".
	Window string `json:"window"`
	// Zone is the clock of Window and Until. The default is this master's.
	Zone string `json:"zone,omitempty"`
	// Until is the last day of the pins, such as "2027-01-31".
	Until string `json:"until,omitempty"`
}

// PreloadResponse is its answer.
type PreloadResponse struct {
	ID string `json:"id"`
}

// ServePreloadLists lets the operator have the gateways fetch and pin lists of URLs.
func ServePreloadLists(server *admin.Server, master *coordinator.Master) {
	admin.Route(server, "GET /api/v1/preloads", func(r *http.Request) (schedule.Overview, error) { return master.Preloads(r.Context()) })
	admin.Route(server, "POST /api/v1/preloads", func(r *http.Request) (response PreloadResponse, err error) {
		request, err := admin.Body[PreloadRequest](r)
		if err != nil {
			return response, err
		}
		list, err := request.list()
		if err != nil {
			return response, badRequest(err)
		}
		response.ID, err = master.AddPreload(r.Context(), list)
		return response, err
	})
	admin.Route(server, "DELETE /api/v1/preloads/{id}", func(r *http.Request) (admin.None, error) {
		return admin.None{}, master.CancelPreload(r.Context(), r.PathValue("id"))
	})
}

func (p PreloadRequest) list() (list schedule.List, err error) {
	list.Name = strings.TrimSpace(p.Name)
	list.Quality = strings.ToLower(strings.TrimSpace(p.Quality))
	if list.URLs, err = schedule.ParseLines(p.URLs); err != nil {
		return list, err
	}
	if p.Rate == "" {
		return list, errors.New("a list needs a rate, such as 50Mbit")
	}
	var rate configs.Rate
	if err := rate.UnmarshalText([]byte(p.Rate)); err != nil {
		return list, err
	}
	list.Rate = int64(rate)
	zone := cmp.Or(strings.TrimSpace(p.Zone), schedule.LocalZone(time.Now()))
	if list.Window, err = schedule.ParseWindow(p.Window, zone); err != nil || p.Until == "" {
		return list, err
	}
	location, _ := schedule.LoadZone(zone) // ParseWindow has read it
	lastDay, err := time.ParseInLocation(time.DateOnly, strings.TrimSpace(p.Until), location)
	if err != nil {
		return list, fmt.Errorf("%.40q is not a date: write the year, month and day, as in 2027-01-31", p.Until)
	}
	list.Until = lastDay.AddDate(0, 0, 1)
	return list, nil
}

// PreloadTerms puts a list's terms in words.
func PreloadTerms(list schedule.ListStatus) []string {
	terms := []string{list.Window.String(), configs.Rate(list.Rate).Bits() + "/s", "quality " + cmp.Or(list.Quality, "best")}
	switch {
	case list.State == schedule.Ended:
		return append(terms, "pins released at "+list.Window.Clock(list.Until))
	case list.Until.IsZero():
		terms = append(terms, "pinned until cancelled")
	default:
		terms = append(terms, "pinned until "+list.Window.Clock(list.Until.Add(-time.Minute)))
	}
	if !list.Opens.IsZero() {
		terms = append(terms, "next window at "+list.Window.Clock(list.Opens))
	}
	return terms
}

// PreloadProgress puts in words how much of a URL a gateway has.
func PreloadProgress(r schedule.Result) string {
	switch {
	case r.State == schedule.Done:
		return fmt.Sprintf("%s, %s of it from the origin", configs.Size(r.Bytes), configs.Size(min(r.FromOrigin, r.Bytes)))
	case r.State == schedule.Failed || r.Total == 0:
		return ""
	}
	return fmt.Sprintf("%s of %s", configs.Size(r.Bytes), configs.Size(r.Total))
}
