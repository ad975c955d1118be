// Package simulate tells an operator how much uplink a campus would save. It
// plays a trace of views in virtual time, through the real directory and the real eviction queue.
package simulate

import (
	"context"
	"iter"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// periods is how many points a plot has. The first three quarters of them warm the caches up.
	periods = 28
	warmUp  = periods * 3 / 4
)

// View is one playback, from the start of a video.
type View struct {
	// At counts from the start of the trace.
	At                  time.Duration
	User, Video, Format int
	// Length is that of the video in this format, and Watched is how much of it is fetched.
	Length, Watched int64
	// OriginOnly is how much of Watched the origin sends, whoever holds it.
	OriginOnly int64
}

// Trace is views in order of time. They may be read many times, and at once.
type Trace struct {
	Users int
	Span  time.Duration
	Views iter.Seq[View]
}

// Campus describes the machines.
type Campus struct {
	// Disk is each client's quota, and Gateway the gateway's. A Gateway of 0 means none.
	Disk, Gateway int64
	// Uptime is the share of the time that a laptop is awake, and Adoption the share of users who run a client.
	Uptime, Adoption float64
	Seed             uint64
}

// Scheme is a way of caching.
type Scheme string

// The schemes.
const (
	NoSharing   Scheme = "no sharing"
	WholeVideos Scheme = "whole videos, no claims"
	Potluck     Scheme = "Potluck"
	WithGateway Scheme = "Potluck with a gateway"
	Ceiling     Scheme = "one unlimited cache"
)

// Result is what one scheme saved. Its bytes and shares are those of the trace's last quarter.
type Result struct {
	Scheme  Scheme `json:"scheme"`
	Watched int64  `json:"watched_bytes"`
	Uplink  int64  `json:"uplink_bytes"`
	// Saved is the share of Watched that did not cross the uplink, and OfCeiling its ratio to the Ceiling's.
	Saved     float64 `json:"saved"`
	OfCeiling float64 `json:"of_ceiling"`
	// History is Saved in each of the equal periods of the whole trace.
	History []float64 `json:"history"`
}

// cache is a scheme at work. watch returns the bytes that a view costs the uplink.
type cache interface{ watch(View) int64 }

// Compare runs every scheme that applies to the campus. The Ceiling comes last.
func Compare(ctx context.Context, campus Campus, trace Trace) ([]Result, error) {
	schemes := []Scheme{NoSharing, WholeVideos, Potluck, WithGateway, Ceiling}
	if campus.Gateway == 0 {
		schemes = []Scheme{NoSharing, WholeVideos, Potluck, Ceiling}
	}
	results := make([]Result, len(schemes))
	runs, ctx := errgroup.WithContext(ctx)
	runs.SetLimit(runtime.GOMAXPROCS(0))
	for i, scheme := range schemes {
		runs.Go(func() (err error) {
			results[i], err = Run(ctx, scheme, campus, trace)
			return err
		})
	}
	if err := runs.Wait(); err != nil {
		return nil, err
	}
	if ceiling := results[len(results)-1].Saved; ceiling > 0 {
		for i := range results {
			results[i].OfCeiling = results[i].Saved / ceiling
		}
	}
	return results, nil
}

// Run plays a trace under one scheme.
func Run(ctx context.Context, scheme Scheme, campus Campus, trace Trace) (Result, error) {
	var playing cache = central{}
	if scheme != Ceiling {
		playing = newMachines(scheme, campus, trace.Users)
	}
	var watched, uplink [periods]int64
	for view := range trace.Views {
		if err := ctx.Err(); err != nil {
			return Result{}, err
		}
		period := min(int(view.At/(trace.Span/periods+1)), periods-1)
		watched[period] += view.Watched
		uplink[period] += playing.watch(view)
	}
	result := Result{Scheme: scheme}
	for period := range periods {
		result.History = append(result.History, savedShare(watched[period], uplink[period]))
		if period >= warmUp {
			result.Watched, result.Uplink = result.Watched+watched[period], result.Uplink+uplink[period]
		}
	}
	result.Saved = savedShare(result.Watched, result.Uplink)
	return result, nil
}

func savedShare(watched, uplink int64) float64 {
	return float64(watched-uplink) / float64(max(watched, 1))
}

// central is the ceiling: how much it holds of each video and format, for everyone and for ever.
type central map[[2]int]int64

func (c central) watch(v View) int64 {
	object := [2]int{v.Video, v.Format}
	held := c[object]
	c[object] = max(held, v.Watched)
	return v.OriginOnly + max(0, v.Watched-max(held, v.OriginOnly))
}
