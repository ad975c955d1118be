package manifest

import (
	"cmp"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/web/byterange"
)

var (
	attribute = regexp.MustCompile(`([A-Za-z0-9-]+)\s*=\s*(?:"([^"]*)"|([^,]*))`)
	variable  = regexp.MustCompile(`\{\$[A-Za-z0-9_-]+\}`)
)

// hlsParser is an HLS playlist being read (RFC 8216 and its second edition).
type hlsParser struct {
	parseBudget
	Manifest
	base      *url.URL
	variables map[string]string
	media     Track
	isMedia   bool
	ended     bool
	// The ends of the latest ranges, where one with no offset starts.
	segmentEnd, partEnd int64
	target, partTarget  time.Duration
	length              float64

	// What the tags so far say of the next URI line.
	variant *Track
	span    byterange.Span
	slot    Slot
	gap     bool
}

func parseHLS(text string, base *url.URL) (*Manifest, error) {
	p := &hlsParser{Manifest: Manifest{Format: HLS}, base: base, variables: map[string]string{}, media: Track{Kind: Video}}
	number := 0
	for line := range strings.Lines(text) {
		number++
		line = strings.TrimSpace(line)
		if strings.HasPrefix(line, "#") {
			name, value, _ := strings.Cut(line, ":")
			p.readTag(strings.ToUpper(strings.TrimSpace(name)), strings.TrimSpace(value))
		} else if line != "" {
			p.readURI(line)
		}
		if p.err != nil {
			return nil, fmt.Errorf("line %d: %w", number, p.err)
		}
	}
	if p.isMedia && len(p.Tracks) == 0 {
		p.Tracks, p.Live = []Track{p.media}, !p.ended
	}
	p.Position.Next += p.Position.First
	if p.Live {
		p.Refresh, p.Window = cmp.Or(p.partTarget, p.target), seconds(p.length)
	}
	return &p.Manifest, nil
}

func (p *hlsParser) readTag(name, value string) {
	switch name {
	case "#EXTINF":
		duration, _, _ := strings.Cut(value, ",")
		p.slot = Slot{Start: seconds(p.length), Duration: seconds(parseDecimal(duration))}
		p.isMedia, p.length = true, p.length+parseDecimal(duration)
		p.Position.Next++
	case "#EXT-X-MEDIA-SEQUENCE":
		p.Position.First = parseCount(value)
	case "#EXT-X-TARGETDURATION":
		p.isMedia, p.target = true, seconds(parseDecimal(value))
	case "#EXT-X-BYTERANGE":
		p.span = p.readRange(value, &p.segmentEnd)
	case "#EXT-X-GAP":
		p.gap = true
	case "#EXT-X-ENDLIST":
		p.ended = true
	case "#EXT-X-PLAYLIST-TYPE":
		p.ended = p.ended || strings.EqualFold(value, "VOD")
	default:
		if strings.HasPrefix(name, "#EXT-X-") {
			p.readListTag(name, attributes(value))
		}
	}
}

// readListTag reads the tags whose value is an attribute list.
func (p *hlsParser) readListTag(name string, attrs map[string]string) {
	uri := attrs["URI"]
	switch name {
	case "#EXT-X-STREAM-INF":
		p.variant = new(variantOf(attrs))
	case "#EXT-X-PART-INF":
		p.partTarget = seconds(parseDecimal(attrs["PART-TARGET"]))
	case "#EXT-X-SKIP":
		p.length += float64(parseCount(attrs["SKIPPED-SEGMENTS"])) * p.target.Seconds()
		p.Position.Next += parseCount(attrs["SKIPPED-SEGMENTS"])
	case "#EXT-X-DEFINE":
		p.define(attrs)
	}
	if uri == "" {
		return
	}
	switch name {
	case "#EXT-X-I-FRAME-STREAM-INF", "#EXT-X-IMAGE-STREAM-INF":
		track := variantOf(attrs)
		track.Kind, track.Playlist = Trick, p.locate(uri)
		p.Tracks = append(p.Tracks, track)
	case "#EXT-X-MEDIA":
		kind := cmp.Or(map[string]Kind{"AUDIO": Audio, "VIDEO": Video}[strings.ToUpper(attrs["TYPE"])], Text)
		p.Tracks = append(p.Tracks, Track{
			Kind:     kind,
			Group:    attrs["GROUP-ID"],
			Name:     attrs["NAME"],
			Default:  strings.EqualFold(attrs["DEFAULT"], "YES"),
			Playlist: p.locate(uri),
		})
	case "#EXT-X-KEY", "#EXT-X-SESSION-KEY":
		p.Keys = appendChanged(p.Keys, p.locate(uri))
	case "#EXT-X-MAP":
		p.media.Init = appendChanged(p.media.Init, Segment{p.locate(uri), p.readRange(attrs["BYTERANGE"], new(int64))})
	case "#EXT-X-PART":
		if part := (Segment{p.locate(uri), p.readRange(attrs["BYTERANGE"], &p.partEnd)}); !strings.EqualFold(attrs["GAP"], "YES") {
			p.addPart(part)
		}
	case "#EXT-X-PRELOAD-HINT":
		p.readHint(attrs)
	}
}

// addPart relies on a segment's parts coming before its EXTINF.
func (p *hlsParser) addPart(part Segment) {
	p.media.Parts = append(p.media.Parts, part)
	p.media.partSequences = append(p.media.partSequences, p.Position.First+p.Position.Next)
}

func (p *hlsParser) readHint(attrs map[string]string) {
	hinted := Segment{URL: p.locate(attrs["URI"])}
	if start, length := parseCount(attrs["BYTERANGE-START"]), parseCount(attrs["BYTERANGE-LENGTH"]); length > 0 {
		hinted.Range = byterange.Span{Start: start, End: start + length}
	}
	switch strings.ToUpper(attrs["TYPE"]) {
	case "PART":
		p.addPart(hinted)
	case "MAP":
		p.media.Init = append(p.media.Init, hinted)
	case "KEY":
		p.Keys = append(p.Keys, hinted.URL)
	}
}

func (p *hlsParser) readURI(line string) {
	switch target := p.locate(line); {
	case p.variant != nil:
		p.variant.Playlist = target
		p.Tracks = append(p.Tracks, *p.variant)
	case !p.gap:
		p.slot.Init = max(len(p.media.Init)-1, 0)
		p.media.Listed = append(p.media.Listed, Segment{target, p.span})
		p.media.slots = append(p.media.slots, p.slot)
		p.media.sequences = append(p.media.sequences, p.Position.First+p.Position.Next-1)
	}
	p.variant, p.span, p.slot, p.gap, p.partEnd = nil, byterange.Span{}, Slot{}, false, 0
}

// readRange reads "length@offset". With no offset, the range starts where the previous one ended.
func (p *hlsParser) readRange(text string, previousEnd *int64) byterange.Span {
	if text == "" {
		return byterange.Span{}
	}
	length, offset, _ := strings.Cut(text, "@")
	span := byterange.Span{Start: *previousEnd}
	if offset != "" {
		span.Start = parseCount(offset)
	}
	span.End = span.Start + parseCount(length)
	if span.End <= span.Start {
		p.fail("a byte range should be LENGTH or LENGTH@OFFSET")
	}
	*previousEnd = span.End
	return span
}

// define leaves out imported variables, whose values are in another playlist.
func (p *hlsParser) define(attrs map[string]string) {
	p.spend(1, 0)
	if name := attrs["QUERYPARAM"]; name != "" {
		p.variables["{$"+name+"}"] = p.base.Query().Get(name)
	} else if name := attrs["NAME"]; name != "" {
		p.variables["{$"+name+"}"] = attrs["VALUE"]
	}
}

func (p *hlsParser) locate(uri string) string {
	if len(p.variables) > 0 {
		uri = variable.ReplaceAllStringFunc(uri, func(name string) string {
			value, defined := p.variables[name]
			p.spend(0, len(value))
			if !defined || p.err != nil {
				return name
			}
			return value
		})
	}
	return p.resolve(p.base, uri).String()
}

func variantOf(attrs map[string]string) Track {
	_, height, _ := strings.Cut(strings.ToLower(attrs["RESOLUTION"]), "x")
	return Track{Kind: Video, Bandwidth: parseCount(attrs["BANDWIDTH"]), Height: parseCount(height), AudioGroup: attrs["AUDIO"]}
}

func attributes(list string) map[string]string {
	const maxAttributes = 64
	attrs := map[string]string{}
	for _, match := range slices.Backward(attribute.FindAllStringSubmatch(list, maxAttributes)) {
		attrs[strings.ToUpper(match[1])] = match[2] + strings.TrimSpace(match[3])
	}
	return attrs
}

// appendChanged leaves out an item that only repeats the last, as playlists do before every segment.
func appendChanged[T comparable](list []T, item T) []T {
	if len(list) > 0 && list[len(list)-1] == item {
		return list
	}
	return append(list, item)
}
