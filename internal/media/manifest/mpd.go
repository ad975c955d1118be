package manifest

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"fmt"
	"io"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/net/html/charset"
)

// maxElements bounds what decoding allocates. A timeline entry or a URL takes one or two.
const maxElements = 2 * MaxEntries

// The elements of an MPD (ISO/IEC 23009-1) that locate segments. Numbers are
// text, because manifests in use write integers with a decimal point.

type mpd struct {
	XMLName           xml.Name `xml:"MPD"`
	Type              string   `xml:"type,attr"`
	Duration          string   `xml:"mediaPresentationDuration,attr"`
	AvailabilityStart string   `xml:"availabilityStartTime,attr"`
	UpdatePeriod      string   `xml:"minimumUpdatePeriod,attr"`
	TimeShift         string   `xml:"timeShiftBufferDepth,attr"`
	BaseURLs          []string `xml:"BaseURL"`
	Periods           []period `xml:"Period"`
}

type period struct {
	level
	Start    string          `xml:"start,attr"`
	Duration string          `xml:"duration,attr"`
	Sets     []adaptationSet `xml:"AdaptationSet"`
}

type adaptationSet struct {
	level
	ContentType     string           `xml:"contentType,attr"`
	Representations []representation `xml:"Representation"`
}

type representation struct {
	level
	ID        string `xml:"id,attr"`
	Bandwidth string `xml:"bandwidth,attr"`
}

// level is what a period, an adaptation set and a representation may each say, the innermost winning.
type level struct {
	MIMEType string      `xml:"mimeType,attr"`
	Height   string      `xml:"height,attr"`
	BaseURLs []string    `xml:"BaseURL"`
	Base     *addressing `xml:"SegmentBase"`
	List     *addressing `xml:"SegmentList"`
	Template *addressing `xml:"SegmentTemplate"`
}

type addressing struct {
	Timescale    string          `xml:"timescale,attr"`
	Duration     string          `xml:"duration,attr"`
	StartNumber  string          `xml:"startNumber,attr"`
	EndNumber    string          `xml:"endNumber,attr"`
	TimeOffset   string          `xml:"presentationTimeOffset,attr"`
	IndexRange   string          `xml:"indexRange,attr"`
	Media        string          `xml:"media,attr"`
	InitTemplate string          `xml:"initialization,attr"`
	Init         *initialization `xml:"Initialization"`
	Timeline     []timelineEntry `xml:"SegmentTimeline>S"`
	URLs         []segmentURL    `xml:"SegmentURL"`
}

type initialization struct {
	URL   string `xml:"sourceURL,attr"`
	Range string `xml:"range,attr"`
}

type segmentURL struct {
	URL   string `xml:"media,attr"`
	Range string `xml:"mediaRange,attr"`
}

type timelineEntry struct {
	Time     string `xml:"t,attr"`
	Duration string `xml:"d,attr"`
	Repeat   string `xml:"r,attr"`
}

func decodeMPD(text []byte) (document mpd, err error) {
	if bytes.Count(text, []byte("<")) > maxElements {
		return document, fmt.Errorf("it has more than %d tags", maxElements)
	}
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.Strict = false // signed URLs often have a bare &
	decoder.CharsetReader = func(label string, input io.Reader) (io.Reader, error) {
		if utf8.Valid(text) { // UTF-16 has been decoded already
			return input, nil
		}
		return charset.NewReaderLabel(label, input)
	}
	if err := decoder.Decode(&document); err != nil {
		return document, fmt.Errorf("its XML cannot be read: %w", err)
	}
	return document, nil
}

// inherit returns the level with what it leaves unsaid taken from the one around it.
func (l level) inherit(outer level) level {
	return level{
		MIMEType: cmp.Or(l.MIMEType, outer.MIMEType), Height: cmp.Or(l.Height, outer.Height),
		Base: l.Base.inherit(outer.Base), List: l.List.inherit(outer.List), Template: l.Template.inherit(outer.Template),
	}
}

func (a *addressing) inherit(outer *addressing) *addressing {
	if a == nil || outer == nil {
		return cmp.Or(a, outer)
	}
	merged := &addressing{
		Timescale: cmp.Or(a.Timescale, outer.Timescale), Duration: cmp.Or(a.Duration, outer.Duration),
		StartNumber: cmp.Or(a.StartNumber, outer.StartNumber), EndNumber: cmp.Or(a.EndNumber, outer.EndNumber),
		TimeOffset: cmp.Or(a.TimeOffset, outer.TimeOffset), IndexRange: cmp.Or(a.IndexRange, outer.IndexRange),
		Media: cmp.Or(a.Media, outer.Media), InitTemplate: cmp.Or(a.InitTemplate, outer.InitTemplate),
		Init: cmp.Or(a.Init, outer.Init), Timeline: a.Timeline, URLs: a.URLs,
	}
	if merged.Timeline == nil {
		merged.Timeline = outer.Timeline
	}
	if merged.URLs == nil {
		merged.URLs = outer.URLs
	}
	return merged
}

var durationForm = regexp.MustCompile(`(?i)^P(?:([\d.]+)Y)?(?:([\d.]+)M)?(?:([\d.]+)D)?(?:T(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.]+)S)?)?$`)

// isoDuration reads a duration such as PT1H30M. Anything else is zero.
func isoDuration(text string) time.Duration {
	total := 0.0
	if parts := durationForm.FindStringSubmatch(strings.TrimSpace(text)); parts != nil {
		for i, unit := range []float64{365 * 86400, 30 * 86400, 86400, 3600, 60, 1} {
			total += parseDecimal(parts[i+1]) * unit
		}
	}
	return seconds(total)
}

// isoTime takes a time with no zone as UTC, as players do.
func isoTime(text string) time.Time {
	moment, err := time.Parse(time.RFC3339, strings.TrimSpace(text))
	if err != nil {
		moment, _ = time.Parse("2006-01-02T15:04:05", strings.TrimSpace(text))
	}
	return moment
}
