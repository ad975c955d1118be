package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"time"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

type recordCommand struct {
	dataFlag
	For  configs.Duration `default:"5m" placeholder:"TIME" help:"Stop after this long (${default}), or at Ctrl-C."`
	File string           `arg:"" help:"A new file for the recording."`
}

func (r *recordCommand) Run(c console) error {
	client, err := r.find("client")
	if err != nil {
		return err
	}
	// The file comes first, so that a bad name does not cost a playback.
	file, err := os.OpenFile(r.File, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return fmt.Errorf("%w: name a new file in a folder that you can write", err)
	}
	recording, err := r.record(c, client)
	if err == nil {
		err = json.NewEncoder(file).Encode(recording)
	}
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, os.Remove(r.File))
	}
	fmt.Fprintf(c.out, "Saved %d events to %s. It names the video %s, and holds no media, URL, cookie or token.\n",
		len(recording.Events), r.File, recording.VideoID)
	return nil
}

func (r *recordCommand) record(c console, client *admin.Client) (recording sabr.Recording, err error) {
	const route = "/api/v1/recording"
	if _, err := admin.Call[admin.None](c.ctx, client, http.MethodPost, route, admin.None{}); err != nil {
		return recording, err
	}
	fmt.Fprintln(c.err, "Recording the next YouTube video that starts. Load its page, play it, then press Ctrl-C here.")
	select {
	case <-c.ctx.Done():
	case <-time.After(time.Duration(r.For)):
	}
	return admin.Call[sabr.Recording](context.WithoutCancel(c.ctx), client, http.MethodDelete, route, admin.None{})
}
