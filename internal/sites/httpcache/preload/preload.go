// Package preload stores a file or a stream ahead of time, by asking the HTTP cache for what a player would.
package preload

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"sync"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/potluck-cache/potluck/cachestore"
	"github.com/potluck-cache/potluck/internal/cache/fetch"
	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/media/mediatype"
	"github.com/potluck-cache/potluck/internal/sites/httpcache"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/policy"
	"github.com/potluck-cache/potluck/internal/sites/httpcache/streams"
	"github.com/potluck-cache/potluck/internal/web/byterange"
	"github.com/potluck-cache/potluck/internal/web/httpserve"
)

const (
	maxRedirects = 10
	// parallelSegments hides the round trip between segments.
	parallelSegments = 4
	paceBurst        = 32 << 10
	// A rate limit is kept by asking for a quarter of a second's bytes at a time,
	// since the miss path takes all that it is asked for at full speed.
	pacedPartsPerSecond = 4
	minPacedPart        = 64 << 10
)

// Request asks for a file or a stream to be stored ahead of time.
type Request struct {
	URL     *url.URL
	Quality manifest.Quality
	// Rate is in bytes a second. Zero means no limit.
	Rate int64
	Pin  bool
	// Pace, if set, stands in for Rate. It may be shared, and counts only the origin's bytes.
	Pace *rate.Limiter
	// OnStored, if set, is called with the video of each part that has been stored.
	OnStored func(video string) error
}

// NewPace returns a limit in bytes a second.
func NewPace(bytesPerSecond int64) *rate.Limiter {
	return rate.NewLimiter(rate.Limit(bytesPerSecond), paceBurst)
}

// Progress is how far a Request has come.
type Progress struct {
	// Video and Title are the library's, once something is stored.
	Video string `json:"video,omitempty"`
	Title string `json:"title,omitempty"`
	// Bytes of Total are done. For a stream, Total is an estimate until the end.
	Bytes int64 `json:"bytes"`
	Total int64 `json:"total"`
	// Segments is zero for a file.
	Segments     int `json:"segments"`
	SegmentsDone int `json:"segments_done"`
	// The bytes that were not on disk already.
	FromPeers  int64 `json:"from_peers"`
	FromOrigin int64 `json:"from_origin"`
	Shared     bool  `json:"shared"`
	Pinned     bool  `json:"pinned"`
}

// preload is a Request being carried out.
type preload struct {
	Request
	cache  *httpcache.Handler
	pace   *rate.Limiter
	report func(Progress)

	mu       sync.Mutex
	progress Progress
	doneSize int64    // of the finished segments
	pinned   []string // by this preload
}

// Run carries out a request through the cache, as a viewer on this machine
// with no credentials. report is called often, by one goroutine at a time.
func Run(ctx context.Context, cache *httpcache.Handler, request Request, report func(Progress)) (Progress, error) {
	p := &preload{cache: cache, Request: request, report: report, pace: rate.NewLimiter(rate.Inf, paceBurst)}
	if request.Pace != nil {
		p.pace = request.Pace
		p.Rate = int64(request.Pace.Limit())
	} else if request.Rate > 0 {
		p.pace = NewPace(request.Rate)
	}
	err := p.run(ctx)
	if err != nil {
		for _, id := range p.pinned {
			_ = cache.Store().SetPinned(id, false) // it may have been deleted
		}
	}
	return p.progress, err
}

func (p *preload) run(ctx context.Context) error {
	root, err := p.get(ctx, manifest.Segment{URL: p.URL.String()})
	if err != nil || root == nil {
		return err
	}
	segments, err := p.segmentsOf(ctx, root)
	if err != nil {
		return err
	}
	p.progress.Segments = len(segments)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelSegments)
	if p.Rate > 0 {
		group.SetLimit(1)
	}
	for i := 0; i < len(segments) && ctx.Err() == nil; i++ {
		group.Go(func() error {
			m, err := p.get(ctx, segments[i])
			if m != nil {
				err = errors.New("it is a manifest, where media should be")
			}
			if err != nil {
				return fmt.Errorf("segment %d of %d: %w", i+1, len(segments), err)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil || p.progress.SegmentsDone == len(segments) {
		return err
	}
	return context.Cause(ctx)
}

// segmentsOf lists what a player held to the chosen quality would fetch.
func (p *preload) segmentsOf(ctx context.Context, root *manifest.Manifest) (segments []manifest.Segment, err error) {
	live, seen := root.Live, map[manifest.Segment]bool{}
	for _, track := range root.Choose(p.Quality) {
		if track.Playlist != "" {
			m, err := p.get(ctx, manifest.Segment{URL: track.Playlist})
			if err == nil && (m == nil || len(m.Tracks) != 1 || m.Tracks[0].Playlist != "") {
				err = errors.New("it does not list segments")
			}
			if err != nil {
				return nil, fmt.Errorf("the stream's %s playlist: %w", track.Kind, err)
			}
			track, live = m.Tracks[0], live || m.Live
		}
		if live {
			return nil, errors.New("the stream is live, so there is nothing to fetch ahead: viewers will share its segments as they come")
		}
		for _, segment := range slices.AppendSeq(slices.Clone(track.Init), track.Segments()) {
			if !seen[segment] {
				seen[segment] = true
				segments = append(segments, segment)
			}
		}
		if len(segments) > manifest.MaxEntries {
			return nil, fmt.Errorf("the stream has more than %d segments: choose one quality", manifest.MaxEntries)
		}
	}
	if len(segments) == 0 {
		return nil, errors.New("the manifest lists no audio or video segments")
	}
	return segments, nil
}

// get stores a segment or a file. If the URL turns out to be a manifest, it returns that.
func (p *preload) get(ctx context.Context, segment manifest.Segment) (*manifest.Manifest, error) {
	target, err := url.Parse(segment.URL)
	if err != nil {
		return nil, errors.New("its URL is malformed")
	}
	rest, size := segment.Range, int64(0)
	if rest.Len() == 0 {
		rest.End = byterange.Unknown
	}
	for inParts := p.Rate > 0; rest.Len() > 0; {
		part := rest
		if inParts {
			part.End = part.Start + min(part.Len(), max(p.Rate/pacedPartsPerSecond, minPacedPart))
		}
		got, err := p.follow(ctx, target, part)
		switch {
		case err != nil:
			return nil, err
		case got.media == nil && got.Code() == http.StatusPartialContent && inParts:
			inParts = false
			continue
		case got.media == nil:
			return got.manifest()
		}
		if got.Code() == http.StatusOK {
			part = fetch.Span{End: got.media.Length}
		}
		part.End = min(part.End, got.media.Length)
		rest.End = min(rest.End, got.media.Length)
		if err := p.keep(got, part); err != nil {
			return nil, err
		}
		target = got.url
		rest.Start = part.End
		size += part.Len()
	}
	p.advance(func(progress *Progress) {
		p.doneSize += size
		if progress.Segments > 0 {
			progress.SegmentsDone++
			progress.Total = p.doneSize * int64(progress.Segments) / int64(progress.SegmentsDone)
		} else {
			progress.Total = size
		}
	})
	return nil, nil
}

// response is the answer to one of a preload's requests.
type response struct {
	httpcache.OwnRequest
	url   *url.URL
	media *httpcache.StoredMedia
	text  []byte // the body, if it is not media
}

// follow asks for a span, and follows redirects among listed hosts.
func (p *preload) follow(ctx context.Context, target *url.URL, span fetch.Span) (*response, error) {
	for range maxRedirects {
		if target.Scheme != "http" && target.Scheme != "https" {
			return nil, errors.New("it is not an http or https URL")
		}
		if !p.cache.Lists(target.Host) {
			return nil, unlistedHost(target.Hostname())
		}
		got, err := p.ask(ctx, target, span)
		switch location := got.Header().Get("Location"); {
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case got.Code()/100 == 3 && location != "":
			if target, err = target.Parse(location); err != nil {
				return nil, errors.New("the origin redirects to a malformed URL")
			}
		case got.Code() == http.StatusBadGateway && got.Reason() == "":
			return nil, fmt.Errorf("%.300s", got.text)
		case got.Code() != http.StatusOK && got.Code() != http.StatusPartialContent:
			return nil, fmt.Errorf("the answer was %d %s: check the URL, that any token is still good, and that it plays without signing in",
				got.Code(), http.StatusText(got.Code()))
		default:
			return got, err
		}
	}
	return nil, fmt.Errorf("the origin redirects more than %d times", maxRedirects)
}

func unlistedHost(host string) error {
	return fmt.Errorf("%s is not a listed host: on the machine that fetches, run `potluck sites accept` if the campus has a rule for it, "+
		"or start Potluck with --cache-host %[1]s", host)
}

func (p *preload) ask(ctx context.Context, target *url.URL, span fetch.Span) (*response, error) {
	header := http.Header{}
	if span != (fetch.Span{End: byterange.Unknown}) {
		header.Set("Range", "bytes="+byterange.Inclusive(span))
	}
	got := &response{OwnRequest: p.cache.NewOwnRequest(ctx, target, header), url: target}
	var peers, origin int64
	var unwanted bool
	err := got.Do(func(data []byte) error {
		if got.Code()/100 != 2 || !got.IsMedia() {
			got.text = append(got.text, data...)
			unwanted = len(got.text) > manifest.MaxBytes
		} else if got.Served(fetch.Pass) > 0 {
			unwanted = true
		} else {
			newPeers := got.Served(fetch.Peer) - peers
			newOrigin := got.Served(fetch.Origin) - origin
			peers += newPeers
			origin += newOrigin
			return p.count(ctx, got.Header(), int64(len(data)), newPeers, newOrigin)
		}
		if unwanted {
			return httpserve.ErrCut
		}
		return nil
	})
	if err == nil {
		got.media = got.Stored()
	}
	if unwanted {
		return got, nil
	}
	return got, err
}

// count reports bytes that have come, and holds the preload to its rate.
func (p *preload) count(ctx context.Context, header http.Header, n, fromPeers, fromOrigin int64) error {
	p.advance(func(progress *Progress) {
		progress.Bytes += n
		progress.FromPeers += fromPeers
		progress.FromOrigin += fromOrigin
		if progress.Segments == 0 && progress.Total == 0 {
			if _, length, ok := byterange.Carried(&http.Response{StatusCode: http.StatusPartialContent, Header: header, ContentLength: -1}); ok {
				progress.Total = length
			} else {
				progress.Total, _ = strconv.ParseInt(header.Get("Content-Length"), 10, 64) // zero while it is unknown
			}
		}
	})
	owed := fromOrigin
	if p.Pace == nil {
		owed += fromPeers
	}
	for ; owed > 0; owed -= paceBurst {
		if err := p.pace.WaitN(ctx, int(min(owed, paceBurst))); err != nil {
			return err
		}
	}
	return nil
}

func (p *preload) advance(change func(*Progress)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(&p.progress)
	p.report(p.progress)
}

// keep checks that the store took what was fetched, and pins it at once so that the rest of the preload cannot push it out.
func (p *preload) keep(got *response, span fetch.Span) error {
	store := p.cache.Store()
	held, ok := store.Video(got.media.Video)
	if !ok || !got.Holds(span) {
		if trouble := store.Usage().Trouble; trouble != nil {
			return fmt.Errorf("it was not kept: %w", trouble)
		}
		return fmt.Errorf("%w: raise --max-size, or delete or unpin other videos", cachestore.ErrFull)
	}
	if p.OnStored != nil {
		if err := p.OnStored(held.ID); err != nil {
			return err
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.Pin && !held.Pinned {
		if err := store.SetPinned(held.ID, true); err != nil {
			return err
		}
		p.pinned = append(p.pinned, held.ID)
	}
	p.progress.Video = held.ID
	p.progress.Title = held.Title
	p.progress.Shared = got.media.Shared
	p.progress.Pinned = p.Pin || held.Pinned
	return nil
}

// manifest reads an answer that was not stored as media.
func (d *response) manifest() (*manifest.Manifest, error) {
	m, err := streams.Parse(d.Header(), d.text, d.url)
	switch isMedia := d.IsMedia(); {
	case isMedia && d.Served(fetch.Pass) > 0:
		return nil, fmt.Errorf("it cannot be stored (%s)", policy.Explain(d.Reason()))
	case isMedia:
		return nil, fmt.Errorf("it was not kept: either the store has no room, or it is over %d MiB and the origin states no length",
			policy.MaxWholeMedia>>20)
	case errors.Is(err, manifest.ErrNotManifest):
		return nil, fmt.Errorf("it is %q, not audio, video or a manifest: give the URL of the .m3u8, .mpd or media file",
			mediatype.Parse(d.Header().Get("Content-Type")))
	case err != nil:
		return nil, fmt.Errorf("the manifest cannot be read: %w", err)
	}
	return m, nil
}
