package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"strings"

	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/demo/simulate"
)

const (
	// maxSimulatedViews keeps a simulation within a few gigabytes.
	maxSimulatedViews = 20e6
	barWidth          = 40
)

type simulateCommand struct {
	Users    int          `default:"1000" placeholder:"N" help:"People on campus (${default})."`
	Disk     configs.Size `default:"10GB" placeholder:"SIZE" help:"Each client's quota (${default})."`
	Gateway  configs.Size `default:"1TB" placeholder:"SIZE" help:"The gateway's quota, or 0 for none (${default})."`
	Uptime   percentage   `default:"40%" placeholder:"PERCENT" help:"How much of the time a laptop is awake (${default})."`
	Adoption percentage   `default:"100%" placeholder:"PERCENT" help:"How many people run a client. The rest use the gateway (${default})."`

	Days      int     `default:"28" placeholder:"N" help:"Days to simulate. The last quarter is counted (${default})."`
	ViewsADay float64 `name:"views" default:"6" placeholder:"N" help:"Views for each person and day (${default})."`
	Videos    int     `default:"5000000" placeholder:"N" help:"Videos to choose from (${default})."`
	Zipf      float64 `default:"0.8" placeholder:"EXPONENT" help:"How much viewing favours popular videos (${default})."`
	Seed      uint64  `default:"1" placeholder:"N" help:"The same seed gives the same result (${default})."`

	SquidLog string `placeholder:"FILE" help:"Replay a Squid access log instead of synthetic views."`
	Plot     string `placeholder:"FILE" help:"Draw the savings over time, as SVG."`
	jsonFlag
}

// percentage is a share from 0 to 1, typed as 40% or 0.4.
type percentage float64

func (p *percentage) UnmarshalText(text []byte) error {
	number, hundredths := strings.CutSuffix(strings.TrimSpace(string(text)), "%")
	share, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if hundredths {
		share /= 100
	}
	if err != nil || !(share >= 0 && share <= 1) {
		return fmt.Errorf("%q is not a share: write it like 40%% or 0.4", text)
	}
	*p = percentage(share)
	return nil
}

func (p percentage) String() string { return fmt.Sprintf("%.3g%%", 100*float64(p)) }

func (s *simulateCommand) check() error {
	switch views := float64(s.Users) * float64(s.Days) * s.ViewsADay; {
	case s.Users < 1 || s.Users > 1e6 || s.Days < 1 || s.Days > 3650 || s.Videos < 1 || s.Videos > 1e9 || !(s.ViewsADay > 0):
		return errors.New("--users takes 1 to 1000000, --days 1 to 3650, --videos 1 to 1000000000, and --views more than 0")
	case views > maxSimulatedViews:
		return fmt.Errorf("that makes %.0f views, and the limit is %.0f: lower --users, --days or --views", views, maxSimulatedViews)
	case !(s.Zipf >= 0 && s.Zipf < 1):
		return errors.New("--zipf takes an exponent from 0 to below 1, such as 0.8")
	case s.Uptime == 0:
		return errors.New("--uptime: nobody watches on a laptop that is never awake: give more than 0%")
	case s.Disk < 500_000 || s.Gateway > 0 && s.Gateway < 500_000:
		return errors.New("--disk or --gateway holds no video: give a unit, as in 10GB")
	}
	return nil
}

func (s *simulateCommand) Run(c console) error {
	if err := s.check(); err != nil {
		return usageError{err}
	}
	campus := simulate.Campus{
		Disk:     int64(s.Disk),
		Gateway:  int64(s.Gateway),
		Uptime:   float64(s.Uptime),
		Adoption: float64(s.Adoption),
		Seed:     s.Seed,
	}
	trace, source, err := s.trace(c, campus)
	if err != nil {
		return err
	}
	results, err := simulate.Compare(c.ctx, campus, trace)
	if err != nil {
		return err
	}
	title := fmt.Sprintf("%s of %s with %s each, awake %s of the time; %s", s.Adoption, count(trace.Users, "user"), s.Disk, s.Uptime, source)
	err = show(c, s.jsonFlag, results, func(w io.Writer) {
		fmt.Fprintf(w, "%s.\nThe last quarter is counted: %s watched.\n\n\tUplink\tSaved\tOf ceiling\n", title, configs.Size(results[0].Watched))
		for _, r := range results {
			bar := strings.Repeat("█", int(math.Round(barWidth*max(r.Saved, 0))))
			fmt.Fprintf(w, "%s\t%s\t%.1f%%\t%-4s  %s\n", r.Scheme, configs.Size(r.Uplink), 100*r.Saved, fmt.Sprintf("%.0f%%", 100*r.OfCeiling), bar)
		}
	})
	if err != nil || s.Plot == "" {
		return err
	}
	return os.WriteFile(s.Plot, simulate.Plot(results, trace.Span, title), 0o644)
}

func (s *simulateCommand) trace(c console, campus simulate.Campus) (trace simulate.Trace, source string, err error) {
	if s.SquidLog == "" {
		workload := simulate.Workload{Users: s.Users, Days: s.Days, Videos: s.Videos, ViewsADay: s.ViewsADay, Zipf: s.Zipf}
		return workload.Trace(campus), "synthetic views", nil
	}
	log, err := os.Open(s.SquidLog)
	if err != nil {
		return trace, "", err
	}
	defer log.Close()
	trace, skipped, err := simulate.ReadSquidLog(log)
	if err != nil {
		return trace, "", fmt.Errorf("%s: %w", s.SquidLog, err)
	}
	fmt.Fprintf(c.err, "Lines left out: %s.\n", skipped)
	return trace, "a Squid log", nil
}
