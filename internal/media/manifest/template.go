package manifest

import (
	"cmp"
	"fmt"
	"iter"
	"math"
	"regexp"
	"strings"
	"time"
)

// Wildcard stands for a segment's number or time in a Pattern. URL escaping leaves it alone.
const Wildcard = "~~n~~"

// maxFields bounds a template's numbers and times, since each costs a copy of every URL.
const maxFields = 16

var identifier = regexp.MustCompile(`\$(?:(RepresentationID|Bandwidth|Number|Time)(?:%0?(\d{0,2})d)?)?\$`)

// Template makes segment URLs on demand, so that a long or endless stream costs no memory.
type Template struct {
	Pattern string
	fields  []field // one for each Wildcard
	timeline
}

// timeline is a representation's segments in time.
type timeline struct {
	runs []run
	// offset is the time, in ticks, that plays at periodStart.
	scale, offset int64
	periodStart   time.Duration
}

func (t timeline) slot(r run, i int64) Slot {
	scale := float64(t.scale)
	ticks := max(float64(r.time+i*r.duration-t.offset), 0)
	return Slot{Start: t.periodStart + seconds(ticks/scale), Duration: seconds(float64(r.duration) / scale)}
}

// slots returns the first n.
func (t timeline) slots(n int) (slots []Slot) {
	for _, r := range t.runs {
		for i := int64(0); i < r.count && len(slots) < n; i++ {
			slots = append(slots, t.slot(r, i))
		}
	}
	return slots
}

type field struct {
	isTime bool
	width  int
}

// run is segments of one duration, in the template's timescale.
type run struct{ number, time, duration, count int64 }

// from yields the segments whose first Wildcard stands for least or more.
func (t *Template) from(least int64) iter.Seq2[Segment, Slot] {
	return func(yield func(Segment, Slot) bool) {
		left := MaxEntries
		for _, r := range t.runs {
			skipped := least - r.number
			if t.fields[0].isTime {
				skipped = ceilDiv(least-r.time, r.duration)
			}
			for i := max(skipped, 0); i < r.count; i++ {
				left--
				if left < 0 || !yield(Segment{URL: t.expand(r.number+i, r.time+i*r.duration)}, t.slot(r, i)) {
					return
				}
			}
		}
	}
}

// UsualDuration returns the playing time that most of the segments have, or zero if the manifest does not say.
func (t *Template) UsualDuration() time.Duration {
	counts, usual := map[int64]int64{}, int64(0)
	for _, r := range t.runs {
		counts[r.duration] += max(r.count, 1)
		if counts[r.duration] > counts[usual] {
			usual = r.duration
		}
	}
	return seconds(float64(usual) / float64(t.scale))
}

// Timescale returns the ticks in a second if the first Wildcard stands for a time, and zero if it stands for a number.
func (t *Template) Timescale() int64 {
	if t.fields[0].isTime {
		return t.scale
	}
	return 0
}

// Size returns roughly the memory that the template takes.
func (t *Template) Size() int { return len(t.Pattern) + 32*cap(t.runs) }

func (t *Template) expand(number, time int64) string {
	url := t.Pattern
	for _, f := range t.fields {
		value := number
		if f.isTime {
			value = time
		}
		url = strings.Replace(url, Wildcard, fmt.Sprintf("%0*d", f.width, value), 1)
	}
	return url
}

// substitute fills in what is the same for all of a representation's segments, and puts a Wildcard for the rest.
func (p *dashParser) substitute(template string, r representation) (pattern string, fields []field) {
	if len(template)+len(r.ID)*strings.Count(template, "$R") > maxURLLength {
		p.fail("a template makes URLs longer than %d bytes", maxURLLength)
		return "", nil
	}
	pattern = identifier.ReplaceAllStringFunc(template, func(text string) string {
		parts := identifier.FindStringSubmatch(text)
		switch name, width := parts[1], int(parseCount(parts[2])); name {
		case "":
			return "$"
		case "RepresentationID":
			return r.ID
		case "Bandwidth":
			return fmt.Sprintf("%0*d", width, parseCount(r.Bandwidth))
		default:
			fields = append(fields, field{isTime: name == "Time", width: width})
			return Wildcard
		}
	})
	if len(fields) > maxFields {
		p.fail("a template has more than %d numbers and times", maxFields)
	}
	return pattern, fields
}

func timelineOf(a *addressing, available extent) timeline {
	t := timeline{scale: max(parseCount(a.Timescale), 1), offset: parseCount(a.TimeOffset), periodStart: available.periodStart}
	t.runs = runsOf(a, available, t.scale, t.offset)
	return t
}

// runsOf lays out segments: by their SegmentTimeline, or else evenly over the period.
func runsOf(a *addressing, available extent, scale, offset int64) (runs []run) {
	number := parseCount(cmp.Or(a.StartNumber, "1"))
	ticks := func(d time.Duration) int64 { return int64(math.Round(min(d.Seconds()*float64(scale), 1<<61))) }
	countUpTo := func(length, duration int64) int64 {
		if available.growing {
			return length / duration
		}
		return ceilDiv(length, duration)
	}
	if duration := parseCount(a.Duration); len(a.Timeline) == 0 && duration > 0 {
		first := ticks(available.from) / duration
		end := countUpTo(ticks(available.to), duration)
		if a.EndNumber != "" {
			end = min(end, parseCount(a.EndNumber)-number+1)
		}
		return []run{{number + first, offset + first*duration, duration, end - first}}
	}
	var at int64
	for i, entry := range a.Timeline {
		if entry.Time != "" {
			at = parseCount(entry.Time)
		}
		r := run{number, at, max(parseCount(entry.Duration), 1), parseCount(entry.Repeat) + 1}
		// A negative count repeats up to the next entry, or to the end of the period.
		if open := strings.HasPrefix(strings.TrimSpace(entry.Repeat), "-"); open && i+1 < len(a.Timeline) {
			r.count = max(ceilDiv(parseCount(a.Timeline[i+1].Time)-at, r.duration), 1)
		} else if open {
			r.count = max(countUpTo(offset+ticks(available.to)-at, r.duration), 0)
		}
		runs = append(runs, r)
		number += r.count
		at += r.count * r.duration
	}
	return runs
}

func ceilDiv(a, b int64) int64 { return (a + b - 1) / b }
