package main

import (
	"fmt"
	"io"
	"net/http"
	"net/url"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/admin"
	"github.com/potluck-cache/potluck/internal/node"
)

type videosCommand struct {
	dataFlag
	jsonFlag
	List listVideosCommand  `cmd:"" default:"1" help:"List the stored videos, latest used first."`
	Rm   removeVideoCommand `cmd:"" help:"Delete videos, once the campus has acknowledged it."`
}

type listVideosCommand struct{}

func (listVideosCommand) Run(c console, flags *videosCommand) error {
	client, err := flags.find("client")
	if err != nil {
		return err
	}
	videos, err := admin.Get[[]node.Video](c.ctx, client, "/api/v1/videos")
	if err != nil {
		return err
	}
	return show(c, flags.jsonFlag, videos, func(w io.Writer) {
		if len(videos) == 0 {
			fmt.Fprintln(w, "No videos yet. Watch one through the proxy and it will appear here.")
			return
		}
		fmt.Fprintln(w, "ID\tSIZE\tHELD\tSHARED\tTITLE")
		for _, v := range videos {
			fmt.Fprintf(w, "%s\t%s\t%d%%\t%s\t%s\n", v.ID, configs.Size(v.Bytes), 100*v.Bytes/max(v.Length, 1), yesOrNo(v.Shared), printable(v.Title))
		}
	})
}

func yesOrNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

type removeVideoCommand struct {
	IDs []string `arg:"" name:"id" help:"As 'potluck videos' lists it. Put -- before one that starts with a dash."`
}

func (r *removeVideoCommand) Run(c console, flags *videosCommand) error {
	client, err := flags.find("client")
	if err != nil {
		return err
	}
	for _, id := range r.IDs {
		if _, err := admin.Call[admin.None](c.ctx, client, http.MethodDelete, "/api/v1/videos/"+url.PathEscape(id), admin.None{}); err != nil {
			return err
		}
		fmt.Fprintln(c.err, "Deleted", id)
	}
	return nil
}
