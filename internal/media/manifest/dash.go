package manifest

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/web/byterange"
)

// maxBases bounds the alternative locations of one representation, which multiply at each level.
const maxBases = 16

// dashParser is an MPD being turned into tracks.
type dashParser struct {
	parseBudget
	Manifest
}

// extent is the part of a period that has segments, from the period's start.
type extent struct {
	from, to time.Duration
	// growing says that a segment exists only once it has ended.
	growing     bool
	periodStart time.Duration
}

func parseDASH(text []byte, base *url.URL, now time.Time) (*Manifest, error) {
	document, err := decodeMPD(text)
	if err != nil {
		return nil, err
	}
	p := &dashParser{Manifest: Manifest{Format: DASH, Live: strings.EqualFold(strings.TrimSpace(document.Type), "dynamic")}}
	if p.Live {
		p.Refresh = isoDuration(document.UpdatePeriod)
		p.Window = isoDuration(document.TimeShift)
		p.Position.Start = isoTime(document.AvailabilityStart)
	}
	bases := p.resolveBases([]*url.URL{base}, document.BaseURLs)
	var start time.Duration
	for i, period := range document.Periods {
		if period.Start != "" {
			start = isoDuration(period.Start)
		}
		available := extent{to: document.lengthOf(i, start)}
		if elapsed := now.Sub(isoTime(document.AvailabilityStart).Add(start)); p.Live {
			if available.to == 0 || elapsed < available.to {
				available = extent{to: max(elapsed, 0), growing: true}
			}
			if p.Window > 0 {
				available.from = max(elapsed-p.Window, 0)
			}
		}
		available.periodStart = start
		p.readPeriod(i, period, p.resolveBases(bases, period.BaseURLs), available)
		start += document.lengthOf(i, start)
	}
	if p.err != nil {
		return nil, p.err
	}
	return &p.Manifest, nil
}

// lengthOf returns the length of a period that begins at start, or zero if it has no end.
func (m mpd) lengthOf(i int, start time.Duration) time.Duration {
	end := m.Duration
	if i+1 < len(m.Periods) {
		end = m.Periods[i+1].Start
	}
	return cmp.Or(isoDuration(m.Periods[i].Duration), max(isoDuration(end)-start, 0))
}

// readPeriod makes a track for each location of each representation, the preferred one first.
func (p *dashParser) readPeriod(index int, period period, bases []*url.URL, available extent) {
	for i, set := range period.Sets {
		setBases := p.resolveBases(bases, set.BaseURLs)
		for _, r := range set.Representations {
			located := r.BaseURLs
			r.level = r.inherit(set.inherit(period.level))
			for _, base := range p.resolveBases(setBases, located) {
				p.spend(1, 0)
				if p.err != nil {
					return
				}
				track := Track{
					Kind: kindOf(cmp.Or(set.ContentType, r.MIMEType)), Group: fmt.Sprintf("%d/%d", index, i),
					Bandwidth: parseCount(r.Bandwidth), Height: parseCount(r.Height), Name: r.ID,
				}
				p.locateSegments(&track, r, base, available)
				p.Tracks = append(p.Tracks, track)
			}
		}
	}
}

func kindOf(contentType string) Kind {
	major, _, _ := strings.Cut(strings.ToLower(contentType), "/")
	return cmp.Or(map[string]Kind{"": Video, "video": Video, "audio": Audio, "image": Trick}[major], Text)
}

// resolveBases resolves one level's BaseURL elements against those of the level above.
func (p *dashParser) resolveBases(outer []*url.URL, references []string) (bases []*url.URL) {
	if len(references) == 0 {
		return outer
	}
	for _, base := range outer {
		for _, reference := range references[:min(len(references), maxBases)] {
			inner := p.resolve(base, reference)
			if len(bases) < maxBases && !slices.ContainsFunc(bases, func(known *url.URL) bool { return *known == *inner }) {
				bases = append(bases, inner)
			}
		}
	}
	return bases
}

func (p *dashParser) locateSegments(track *Track, r representation, base *url.URL, available extent) {
	scheme := cmp.Or(r.Template, r.List, r.Base, &addressing{})
	if scheme.InitTemplate != "" {
		pattern, _ := p.substitute(scheme.InitTemplate, r)
		track.Init = append(track.Init, p.segment(base, pattern, ""))
	} else if scheme.Init != nil {
		track.Init = append(track.Init, p.segment(base, scheme.Init.URL, scheme.Init.Range))
	}
	if scheme.IndexRange != "" {
		track.Init = append(track.Init, p.segment(base, "", scheme.IndexRange))
	}
	pattern, fields := p.substitute(scheme.Media, r)
	switch {
	case len(fields) > 0:
		p.spend(len(scheme.Timeline), 0)
		track.Template = &Template{Pattern: p.resolve(base, pattern).String(), fields: fields, timeline: timelineOf(scheme, available)}
	case len(scheme.URLs) > 0:
		for i, listed := range scheme.URLs {
			track.sequences = append(track.sequences, parseCount(cmp.Or(scheme.StartNumber, "1"))+int64(i))
			track.Listed = append(track.Listed, p.segment(base, listed.URL, listed.Range))
		}
		p.spend(len(scheme.Timeline), 0)
		if p.err == nil {
			track.slots = timelineOf(scheme, available).slots(len(track.Listed))
		}
	default:
		track.Listed = []Segment{p.segment(base, pattern, "")}
	}
}

func (p *dashParser) segment(base *url.URL, reference, span string) Segment {
	if p.err != nil {
		return Segment{} // or each would be one more copy of the base
	}
	segment := Segment{URL: p.resolve(base, reference).String()}
	if span == "" {
		return segment
	}
	r, ok := byterange.ParseOne(strings.TrimSpace(span))
	if !ok || r.First < 0 {
		p.fail("a byte range should be FIRST-LAST")
	}
	segment.Range = byterange.Span{Start: r.First, End: r.Last + 1}
	return segment
}
