package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/base/textfile"
	"github.com/potluck-cache/potluck/internal/base/wait"
	"github.com/potluck-cache/potluck/internal/member/schedule"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
)

const (
	preloadsPath = "/api/v1/preloads"
	// maxListFile has room for comments, and for UTF-16.
	maxListFile = 4 * schedule.MaxListBytes
	// firstReportWait lets gateways say at once that they do not list a host.
	firstReportWait = 3 * schedule.PollEvery
)

type preloadCommand struct {
	dataFlag
	jsonFlag
	List   listPreloadsCommand  `cmd:"" default:"1" help:"Show how each URL stands on each gateway."`
	Add    addPreloadCommand    `cmd:"" help:"Have the gateways fetch and pin a list of URLs."`
	Cancel cancelPreloadCommand `cmd:"" help:"Stop a list, and release its pins."`
}

func (p *preloadCommand) overview(c console) (schedule.Overview, error) {
	return callMaster[schedule.Overview](c, p.dataFlag, http.MethodGet, preloadsPath, admin.None{})
}

type listPreloadsCommand struct{}

func (listPreloadsCommand) Run(c console, flags *preloadCommand) error {
	overview, err := flags.overview(c)
	if err != nil {
		return err
	}
	return show(c, flags.jsonFlag, overview, func(w io.Writer) { writePreloads(w, overview) })
}

func writePreloads(w io.Writer, overview schedule.Overview) {
	for _, notice := range overview.Notices {
		fmt.Fprintln(w, "!", printable(notice))
	}
	if len(overview.Lists) == 0 {
		fmt.Fprintln(w, "No preload lists. Add one with `potluck preload add`.")
	}
	for i, list := range overview.Lists {
		if i > 0 {
			fmt.Fprintln(w)
		}
		fmt.Fprintf(w, "List %s: %s\n", printable(strings.TrimSpace(list.ID+" "+list.Name)), list.State)
		fmt.Fprintln(w, printable(strings.Join(api.PreloadTerms(list), "; ")))
		for n, u := range list.URLs {
			fmt.Fprintf(w, "%3d. %s\n", n+1, printable(u.URL))
			for _, g := range u.Gateways {
				details := slices.DeleteFunc([]string{api.PreloadProgress(g.Result), g.Problem}, func(s string) bool { return s == "" })
				line := fmt.Sprintf("     %-7s  on %s  %s", g.State, g.Gateway, strings.Join(details, "; "))
				fmt.Fprintln(w, printable(strings.TrimRight(line, " ")))
			}
		}
	}
}

type addPreloadCommand struct {
	Sources []string `arg:"" name:"url-or-file" sep:"none" help:"URLs of files, HLS or DASH, or text files with one to a line."`
	Window  string   `required:"" placeholder:"FROM-TO" help:"When to fetch, each day until all is held: such as 01:00-05:00, or now."`
	Rate    string   `required:"" placeholder:"RATE" help:"Download limit for the whole list, such as 50Mbit."`
	Zone    string   `placeholder:"ZONE" help:"The clock of --window and --until, such as Europe/Berlin (the master's)."`
	Quality string   `placeholder:"Q" help:"Of streams: best, worst, all, or the greatest height, such as 720p (best)."`
	Until   string   `placeholder:"DATE" help:"The last day of the pins, such as 2027-01-31 (until cancelled)."`
	Name    string   `help:"A name to know the list by."`
}

// urls quotes no argument, since a mistyped URL may have a token.
func (a *addPreloadCommand) urls() (urls []string, err error) {
	for i, source := range a.Sources {
		lines, where := []string{source}, fmt.Sprint("argument ", i+1)
		if !strings.Contains(source, "://") {
			if _, err := os.Stat(source); err != nil {
				return nil, fmt.Errorf("%s is neither a file nor a whole URL: write a URL in quotes, as 'https://host/path'", where)
			}
			text, err := textfile.Read(source, maxListFile)
			if err != nil {
				return nil, err
			}
			lines, where = strings.Split(string(text), "\n"), source
		}
		found, err := schedule.ParseLines(lines)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", where, err)
		}
		urls = append(urls, found...)
	}
	if len(strings.Join(urls, "")) > schedule.MaxListBytes {
		return nil, fmt.Errorf("a list takes %d KiB at most: split it", schedule.MaxListBytes>>10)
	}
	return urls, nil
}

func (a *addPreloadCommand) Run(c console, flags *preloadCommand) error {
	urls, err := a.urls()
	if err != nil {
		return usageError{err}
	}
	request := api.PreloadRequest{URLs: urls, Name: a.Name, Quality: a.Quality, Rate: a.Rate, Window: a.Window, Zone: a.Zone, Until: a.Until}
	added, err := callMaster[api.PreloadResponse](c, flags.dataFlag, http.MethodPost, preloadsPath, request)
	if refusal, ok := errors.AsType[*admin.Error](err); ok && refusal.Status == http.StatusBadRequest {
		return usageError{err}
	}
	if err != nil {
		return err
	}
	for deadline := time.Now().Add(firstReportWait); ; {
		overview, err := flags.overview(c)
		if err != nil {
			return fmt.Errorf("list %s was added, but cannot be shown: %w", added.ID, err)
		}
		overview.Lists = slices.DeleteFunc(overview.Lists, func(l schedule.ListStatus) bool { return l.ID != added.ID })
		heard := len(overview.Lists) == 0 || overview.Lists[0].Unheard == 0
		if heard || time.Now().After(deadline) || !wait.For(c.ctx, 100*time.Millisecond) {
			return show(c, flags.jsonFlag, overview, func(w io.Writer) { writePreloads(w, overview) })
		}
	}
}

type cancelPreloadCommand struct {
	ID string `arg:"" help:"The list's id, as 'potluck preload' shows it."`
}

func (p *cancelPreloadCommand) Run(c console, flags *preloadCommand) error {
	path := preloadsPath + "/" + url.PathEscape(cmp.Or(strings.TrimSpace(p.ID), " "))
	_, err := callMaster[admin.None](c, flags.dataFlag, http.MethodDelete, path, admin.None{})
	if err == nil {
		fmt.Fprintln(c.err, "Cancelled. Each gateway releases the list's pins when it next asks, and keeps the videos until it needs the room.")
	}
	return err
}
