package demos

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/crowd/origin"
	"github.com/potluck-cache/potluck/internal/demo/lab"
)

// viewersEach is how many viewers at high quality fill one server of the demo.
const viewersEach = 20

// crowdDemo shows every step up and down, with the times in the paper cut to about a tenth.
type crowdDemo struct {
	*lab.Campus
	out           io.Writer
	stream        lab.Stream
	publisher     *lab.Publisher
	names         []string // each surrogate's URL, and then its name
	eventsPrinted int
}

// Crowd sends a crowd of simulated players at a live stream, and prints what the origin does about it.
func Crowd(ctx context.Context, out io.Writer, keep bool) (err error) {
	dir, err := os.MkdirTemp("", "potluck-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	d := &crowdDemo{out: out, stream: lab.Stream{Dir: filepath.Join(dir, "live"), Plays: time.Second, HighBytes: 96_000}}
	if d.Campus, err = lab.NewCampus(dir, warningLog()); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.Close()) }()
	capacity := configs.Rate(viewersEach * d.stream.Rate())
	fmt.Fprintf(out, "An origin and three volunteers on loopback can each send %s: %d viewers of a live stream.\n"+
		"Up to %d are about to come. This takes a minute.\n\n",
		capacity.Bits(), viewersEach, 6*viewersEach)
	if err := d.start(capacity); err != nil {
		return err
	}
	if keep {
		fmt.Fprintf(out, "Watch it on the origin's page: %s\n\n", d.publisher.PageLink())
	}
	broadcasting, stopBroadcast := context.WithCancel(ctx)
	var encoder errgroup.Group
	encoder.Go(func() error { return d.stream.Broadcast(broadcasting, lab.BufferSegments) })
	defer func() {
		stopBroadcast()
		err = errors.Join(err, encoder.Wait())
	}()
	if err := d.play(ctx); err != nil || !keep || ctx.Err() != nil {
		return err
	}
	fmt.Fprintf(out, "\nThe origin stays up until Ctrl-C. In another terminal, try:\n  potluck status --data %[1]s\n"+
		"  curl -H \"Authorization: Bearer $(cat %[1]s/admin.token)\" http://%[2]s/api/v1/crowd\n", d.publisher.Dir, d.publisher.AdminAddress)
	<-ctx.Done()
	return nil
}

func (d *crowdDemo) start(capacity configs.Rate) (err error) {
	if _, err := d.AddMaster("master"); err != nil {
		return err
	}
	for _, name := range []string{"north", "south", "east"} {
		surrogate, err := d.AddSurrogate(name, func(c *configs.Surrogate) { c.Capacity = capacity })
		if err != nil {
			return err
		}
		d.names = append(d.names, surrogate.Server.URL, name)
	}
	if err := d.stream.WriteLive(0, lab.BufferSegments); err != nil {
		return err
	}
	d.publisher, err = d.AddPublisher("publisher", capacity, func(c *configs.Origin) {
		c.Root = d.stream.Dir
		c.Capacity = capacity
		c.ReportInterval = configs.Duration(250 * time.Millisecond)
		c.Hold = configs.Duration(3 * time.Second)
	})
	if err != nil {
		return err
	}
	return d.publisher.AwaitVolunteers(3)
}

func (d *crowdDemo) play(ctx context.Context) error {
	audience := &lab.Audience{Playlist: "http://" + d.publisher.Address + "/high/index.m3u8", Stream: d.stream}
	fmt.Fprintln(d.out, "TIME  VIEWERS  SERVERS  QUALITY  LOAD, AS A SHARE OF THEIR CAPACITY")
	var nextLine time.Duration
	audience.Follow(ctx, []lab.Phase{
		{Size: viewersEach, Over: 7 * time.Second},
		{Size: 6 * viewersEach, Over: 21 * time.Second},
		{Size: 6 * viewersEach, Over: 5 * time.Second},
		{Size: 2 * viewersEach, Over: 7 * time.Second},
		{Size: viewersEach / 4, Over: 12 * time.Second},
		{Size: viewersEach / 4, Over: 8 * time.Second},
	}, func(elapsed time.Duration, viewers int) {
		crowd := d.publisher.Server.Crowd()
		for _, event := range crowd.Events[d.eventsPrinted:] {
			fmt.Fprintf(d.out, "%3.0fs  >> %s\n", elapsed.Seconds(), strings.NewReplacer(d.names...).Replace(event.Text))
		}
		d.eventsPrinted = len(crowd.Events)
		if elapsed >= nextLine {
			nextLine += 3 * time.Second
			d.printLoad(elapsed, viewers, crowd)
		}
	})
	viewing := audience.Viewing()
	if viewing.Wrong > 0 {
		return fmt.Errorf("%d segments had wrong bytes", viewing.Wrong)
	}
	fmt.Fprintf(d.out, "\n%d viewers watched for %.0f minutes in all, and were stalled for %.2f%% of that.\n"+
		"They got %d segments at high quality and %d at low.\n",
		viewing.Joined, viewing.Watched.Minutes(), 100*viewing.StalledShare(), viewing.High, viewing.Low)
	return nil
}

func (d *crowdDemo) printLoad(elapsed time.Duration, viewers int, crowd origin.Crowd) {
	const width = 25
	share, quality := float64(crowd.Latest().Load)/float64(max(crowd.Latest().Capacity, 1)), "high"
	if crowd.Restricted {
		quality = "low"
	}
	bar := strings.Repeat("#", int(min(share, 1)*width))
	fmt.Fprintf(d.out, "%3.0fs  %7d  %7d  %-7s  |%-*s| %3.0f%%\n",
		elapsed.Seconds(), viewers, 1+len(crowd.Surrogates), quality, width, bar, 100*share)
}
