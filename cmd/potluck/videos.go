package main

import (
	"fmt"
	"io"
	"net/http"
	"net/url"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/ui/admin"
	"github.com/potluck-cache/potluck/internal/ui/api"
)

type videosCommand struct {
	dataFlag
	jsonFlag
	List  listVideosCommand  `cmd:"" default:"1" help:"List the stored videos, latest used first."`
	Rm    removeVideoCommand `cmd:"" help:"Delete videos, once the campus has acknowledged it."`
	Pin   pinVideoCommand    `cmd:"" help:"Spare videos from eviction."`
	Unpin unpinVideoCommand  `cmd:"" help:"Let videos be evicted again."`
}

type listVideosCommand struct{}

func (listVideosCommand) Run(c console, flags *videosCommand) error {
	client, err := flags.find("client")
	if err != nil {
		return err
	}
	videos, err := admin.Get[[]api.Video](c.ctx, client, "/api/v1/videos")
	if err != nil {
		return err
	}
	return show(c, flags.jsonFlag, videos, func(w io.Writer) {
		if len(videos) == 0 {
			fmt.Fprintln(w, "No videos yet. Watch one through the proxy and it will appear here.")
			return
		}
		fmt.Fprintln(w, "ID\tSIZE\tHELD\tSHARED\tPINNED\tTITLE")
		for _, v := range videos {
			fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%s\n",
				v.ID, configs.Size(v.Bytes), howMuchHeld(v), yesOrNo(v.Shared), yesOrNo(v.Pinned), printable(v.Title))
		}
	})
}

func howMuchHeld(v api.Video) string {
	if v.Files > 0 {
		return fmt.Sprintf("%d files", v.Files)
	}
	return fmt.Sprintf("%d%%", 100*v.Bytes/max(v.Length, 1))
}

func yesOrNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

type videoIDs struct {
	IDs []string `arg:"" name:"id" help:"As 'potluck videos' lists it. Put -- before one that starts with a dash."`
}

type (
	removeVideoCommand struct{ videoIDs }
	pinVideoCommand    struct{ videoIDs }
	unpinVideoCommand  struct{ videoIDs }
)

func (r *removeVideoCommand) Run(c console, flags *videosCommand) error {
	return r.change(c, flags, http.MethodDelete, "", "Deleted")
}

func (p *pinVideoCommand) Run(c console, flags *videosCommand) error {
	return p.change(c, flags, http.MethodPut, "/pin", "Pinned")
}

func (u *unpinVideoCommand) Run(c console, flags *videosCommand) error {
	return u.change(c, flags, http.MethodDelete, "/pin", "Unpinned")
}

func (v videoIDs) change(c console, flags *videosCommand, method, route, done string) error {
	client, err := flags.find("client")
	if err != nil {
		return err
	}
	for _, id := range v.IDs {
		if _, err := admin.Call[admin.None](c.ctx, client, method, "/api/v1/videos/"+url.PathEscape(id)+route, admin.None{}); err != nil {
			return err
		}
		fmt.Fprintln(c.err, done, id)
	}
	return nil
}
