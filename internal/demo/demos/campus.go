package demos

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/demo/lab"
)

// CampusOptions configure Campus.
type CampusOptions struct {
	// Video is a file to play in place of the built-in clip.
	Video string
	// Keep leaves the campus up until the context ends.
	Keep bool
}

type campusDemo struct {
	*lab.Campus
	out   io.Writer
	video lab.Video
	// plain is for a user's file, which has no table of segments for SABR.
	plain   bool
	parents map[string]string // names, by address
	clients []*lab.Client
}

// Campus starts a campus, plays one video through each client in turn, and prints where the bytes came from.
func Campus(ctx context.Context, out io.Writer, options CampusOptions) (err error) {
	d := &campusDemo{out: out, video: lab.Clip("potluckdemo"), parents: map[string]string{}}
	if options.Video != "" {
		file, err := os.Open(options.Video)
		if err != nil {
			return fmt.Errorf("--video: %w", err)
		}
		defer file.Close()
		d.plain = true
		if d.video, err = videoFrom(file); err != nil {
			return err
		}
	}
	dir, err := os.MkdirTemp("", "potluck-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if d.Campus, err = lab.NewCampus(dir, warningLog()); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.Close()) }()

	fmt.Fprintln(out, "Starting a mock YouTube, a master, two parents and three clients on loopback.")
	if err := d.start(); err != nil {
		return err
	}
	if err := d.play(ctx); err != nil || !options.Keep {
		return err
	}
	d.printNextSteps()
	<-ctx.Done()
	return nil
}

func videoFrom(file *os.File) (lab.Video, error) {
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return lab.Video{}, fmt.Errorf("--video: %s is empty or is not a file: name a video, such as an MP4", file.Name())
	}
	track := lab.Track{Itag: 18, MIME: "video/mp4", Content: io.NewSectionReader(file, 0, info.Size())}
	if strings.EqualFold(filepath.Ext(file.Name()), ".webm") {
		track.MIME = "video/webm"
	}
	return lab.Video{ID: "potluckdemo", Title: filepath.Base(file.Name()), Tracks: []lab.Track{track}}, nil
}

func (d *campusDemo) start() error {
	d.YouTube.Add(d.video)
	if _, err := d.AddMaster("master", func(c *configs.Master) { c.NoParent = true }); err != nil {
		return err
	}
	for _, name := range []string{"north", "south"} {
		parent, err := d.AddParent(name)
		if err != nil {
			return err
		}
		d.parents[parent.Address] = name
	}
	for _, name := range []string{"A", "B", "C"} {
		client, err := d.AddClient(name, func(c *configs.Client) { c.MaxSize += configs.Size(d.video.Tracks[0].Content.Size()) })
		if err != nil {
			return err
		}
		d.clients = append(d.clients, client)
	}
	return nil
}

func (d *campusDemo) play(ctx context.Context) error {
	if d.plain {
		fmt.Fprintf(d.out, "Three viewers download %s in turn, with plain GET.\n", strconv.Quote(d.video.Title))
	} else {
		fmt.Fprintln(d.out, "Three viewers play a four-minute clip in turn, over SABR, as browsers do.\n"+
			"Each starts with an answer from YouTube, which decides who may watch.")
	}
	table := tabwriter.NewWriter(d.out, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "\nVIEWER\tPARENT\tFROM YOUTUBE\tFROM PEERS\tFROM DISK")
	var played, fromOrigin int64
	for i, client := range d.clients {
		viewer, err := lab.NewViewer(client.Address, client.Dir)
		if err != nil {
			return err
		}
		defer viewer.Transport.CloseIdleConnections()
		if err := errors.Join(d.watch(ctx, viewer), client.AwaitStored(d.video), d.AwaitAnnounced(i+1)); err != nil {
			return fmt.Errorf("playing through client %s: %w", filepath.Base(client.Dir), err)
		}
		origin := client.Served(fetch.Origin)
		peers := client.Served(fetch.Peer)
		disk := client.Served(fetch.Disk)
		played += origin + peers + disk
		fromOrigin += origin
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n",
			filepath.Base(client.Dir), d.parents[client.Member.Parent()], configs.Size(origin), configs.Size(peers), configs.Size(disk))
	}
	fmt.Fprintf(table, "\nEvery viewer got the exact bytes. They watched %s, and %s of it crossed the uplink.\n",
		configs.Size(played), configs.Size(fromOrigin))
	return table.Flush()
}

func (d *campusDemo) watch(ctx context.Context, viewer *lab.Viewer) error {
	if d.plain {
		return viewer.Watch(ctx, d.video)
	}
	player, err := viewer.Open(ctx, d.video)
	if err != nil {
		return err
	}
	return player.PlayToEnd(ctx)
}

func (d *campusDemo) printNextSteps() {
	last := d.clients[len(d.clients)-1]
	fmt.Fprintf(d.out, "\nThe campus stays up until Ctrl-C. Open its pages:\n  Viewer C  %s\n  Master    %s\n",
		last.PageLink(), d.Master.PageLink())
	fmt.Fprintf(d.out, `
In another terminal, try:
  potluck status --data %[1]s
  potluck videos --data %[2]s
  potluck explain --data %[2]s 'https://www.youtube.com/watch?v=%[6]s'
  curl http://%[3]s/metrics
  curl -x http://%[4]s --cacert %[5]s 'https://www.youtube.com/watch?v=%[6]s'
`, d.Master.Dir, last.Dir, last.AdminAddress, last.Address, filepath.Join(last.Dir, "ca.pem"), d.video.ID)
}
