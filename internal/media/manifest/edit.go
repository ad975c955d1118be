package manifest

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/base/textfile"
)

// The tags that a Reference commonly belongs to.
const (
	VariantTag   = "#EXT-X-STREAM-INF"
	RenditionTag = "#EXT-X-MEDIA"
	TrickTag     = "#EXT-X-I-FRAME-STREAM-INF"
	SegmentTag   = "#EXTINF"
	InitTag      = "#EXT-X-MAP"
	KeyTag       = "#EXT-X-KEY"
)

// Reference is one URI of an HLS playlist, as it is written, and the tag that it belongs to.
type Reference struct {
	Tag        string
	Attributes map[string]string
	// Sequence, Duration and Ranged describe a segment.
	Sequence int64
	Duration time.Duration
	Ranged   bool

	// An edit may change URI, give attributes to Add to the tag, or Drop the tag and its URI.
	URI  string
	Add  string
	Drop bool
}

// Bandwidth returns a variant's peak rate in bits a second.
func (r *Reference) Bandwidth() int64 { return parseCount(r.Attributes["BANDWIDTH"]) }

// EditHLS shows edit each reference in order, and returns the playlist with its
// changes. Every other line is kept, unknown tags too; the result is UTF-8.
func EditHLS(body []byte, edit func(*Reference)) []byte {
	lines := slices.Collect(strings.Lines(string(textfile.Lenient(body))))
	var next Reference // what the tags so far say of the next URI line
	var sequence int64
	tagLine := -1
	for i, line := range lines {
		line = strings.TrimSpace(line)
		name, value, _ := strings.Cut(line, ":")
		name = strings.ToUpper(strings.TrimSpace(name))
		switch {
		case name == "#EXT-X-MEDIA-SEQUENCE":
			sequence = parseCount(strings.TrimSpace(value))
		case name == "#EXT-X-BYTERANGE":
			next.Ranged = true
		case name == SegmentTag:
			duration, _, _ := strings.Cut(value, ",")
			next.Tag = name
			next.Duration = seconds(parseDecimal(strings.TrimSpace(duration)))
			tagLine = i
		case name == VariantTag:
			next.Tag = name
			next.Attributes = attributes(value)
			tagLine = i
		case strings.HasPrefix(name, "#EXT-X-"):
			if attrs := attributes(value); attrs["URI"] != "" {
				ref := Reference{Tag: name, Attributes: attrs, URI: attrs["URI"]}
				edit(&ref)
				lines[i] = ref.editTag(withURI(lines[i], attrs["URI"], ref.URI))
			}
		case line != "" && !strings.HasPrefix(line, "#"):
			next.URI, next.Sequence = line, sequence
			edit(&next)
			lines[i] = strings.Replace(lines[i], line, next.URI, 1)
			if next.Drop {
				lines[i] = ""
			}
			if tagLine >= 0 {
				lines[tagLine] = next.editTag(lines[tagLine])
			}
			next, tagLine, sequence = Reference{}, -1, sequence+1
		}
	}
	return []byte(strings.Join(lines, ""))
}

func (r *Reference) editTag(line string) string {
	switch text := strings.TrimRight(line, " \t\r\n"); {
	case r.Drop:
		return ""
	case r.Add != "":
		return text + "," + r.Add + line[len(text):]
	}
	return line
}

func withURI(line, old, changed string) string {
	if changed == old {
		return line
	}
	return attribute.ReplaceAllStringFunc(line, func(pair string) string {
		if name, _, _ := strings.Cut(pair, "="); strings.EqualFold(strings.TrimSpace(name), "URI") {
			return name + `="` + changed + `"`
		}
		return pair
	})
}

// LowestDASH returns an MPD in which each adaptation set has only its representations of least bandwidth.
func LowestDASH(body []byte) ([]byte, error) {
	type representation struct{ start, end, bandwidth int64 }
	var (
		text    = textfile.Lenient(body)
		decoder = xml.NewDecoder(bytes.NewReader(text))
		set     []representation
		kept    []byte
		copied  int64
	)
	decoder.Strict = false // signed URLs often have a bare &
	decoder.CharsetReader = func(_ string, already io.Reader) (io.Reader, error) { return already, nil }
	for {
		start := decoder.InputOffset()
		token, err := decoder.Token()
		if err == io.EOF {
			return append(kept, text[copied:]...), nil
		}
		if open, ok := token.(xml.StartElement); ok && open.Name.Local == "Representation" {
			var element struct {
				Bandwidth string `xml:"bandwidth,attr"`
			}
			err = decoder.DecodeElement(&element, &open)
			set = append(set, representation{start, decoder.InputOffset(), parseCount(element.Bandwidth)})
		}
		if err != nil {
			return nil, fmt.Errorf("the MPD is not well-formed XML: %w", err)
		}
		if closed, ok := token.(xml.EndElement); ok && closed.Name.Local == "AdaptationSet" && len(set) > 0 {
			least := set[0].bandwidth
			for _, r := range set {
				least = min(least, r.bandwidth)
			}
			for _, r := range set {
				if r.bandwidth > least {
					kept, copied = append(kept, text[copied:r.start]...), r.end
				}
			}
			set = nil
		}
	}
}
