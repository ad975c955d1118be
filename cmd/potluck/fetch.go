package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
)

type fetchCommand struct {
	dataFlag
	jsonFlag
	URL     string       `arg:"" help:"A media file, an HLS playlist or a DASH manifest on a listed host."`
	Quality string       `default:"best" placeholder:"Q" help:"Of a stream: best, worst, all, or the greatest height, such as 720p (${default})."`
	Rate    configs.Rate `placeholder:"RATE" help:"Download limit, such as 20Mbit (none)."`
	Pin     bool         `help:"Spare it from eviction, until 'potluck videos unpin'."`
}

func (f *fetchCommand) Run(c console) error {
	if _, err := manifest.ParseQuality(f.Quality); err != nil {
		return usageError{err}
	}
	client, err := f.find("client")
	if err != nil {
		return err
	}
	request := api.FetchRequest{URL: f.URL, Quality: f.Quality, Rate: int64(f.Rate), Pin: f.Pin}
	updates, err := admin.Open(c.ctx, client, http.MethodPost, "/api/v1/fetch", request)
	if err != nil {
		return err
	}
	defer updates.Close()
	last, err := followFetch(updates, c.err)
	if err != nil {
		return err
	}
	return show(c, f.jsonFlag, last.Progress, func(w io.Writer) {
		fmt.Fprintf(w, "Video\t%s (%s)\n", printable(last.Title), last.Video)
		fmt.Fprintf(w, "Stored\t%s: %s from the origin, %s from peers, %s held already\n", configs.Size(last.Bytes),
			configs.Size(last.FromOrigin), configs.Size(last.FromPeers), configs.Size(max(0, last.Bytes-last.FromOrigin-last.FromPeers)))
		fmt.Fprintf(w, "Shared\t%s\nPinned\t%s\n", yesOrNo(last.Shared), yesOrNo(last.Pinned))
	})
}

// followFetch reads updates up to the last, and draws a bar if screen is a terminal.
func followFetch(updates io.Reader, screen io.Writer) (update api.FetchUpdate, err error) {
	if file, ok := screen.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		screen = io.Discard
	}
	var bar *progressbar.ProgressBar
	for decoder := json.NewDecoder(updates); !update.Done; {
		if decoder.Decode(&update) != nil {
			return update, errors.New("the fetch was interrupted: what has come is kept, so run it again to go on")
		}
		if update.Error != "" {
			return update, errors.New(printable(update.Error))
		}
		if update.Total == 0 {
			continue
		}
		total := max(update.Total, update.Bytes) + 1 // a full bar stops for good, and an estimate may yet grow
		if bar == nil {
			bar = progressbar.NewOptions64(total, progressbar.OptionSetWriter(screen), progressbar.OptionShowBytes(true),
				progressbar.OptionShowCount(), progressbar.OptionSetWidth(30))
			defer bar.Clear()
		}
		bar.ChangeMax64(total)
		_ = bar.Set64(update.Bytes) // a screen that cannot be drawn on stops nothing
	}
	return update, nil
}
