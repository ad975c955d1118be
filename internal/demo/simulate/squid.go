package simulate

import (
	"bufio"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/base/textfile"
)

// The limits of a Squid log.
const (
	maxLineBytes     = 128 << 10
	maxRequests      = 20_000_000
	maxResponseBytes = 100 << 30
	lastSecond       = 1 << 32
	// headerSlack is how much smaller than the largest a response can be and still be whole, since Squid counts headers too.
	headerSlack = 2 << 10
)

var mediaExtensions = []string{".aac", ".m4a", ".m4s", ".m4v", ".mkv", ".mov", ".mp3", ".mp4", ".ts", ".webm"}

// Skipped counts the lines of a log that were not replayed.
type Skipped struct {
	// Other lines are not successful GETs of audio or video.
	Other int `json:"other"`
	// Ranges are 206 responses. The log does not say which bytes they held.
	Ranges int `json:"ranges"`
	// Stripped URLs have lost their query, so different videos would look the same.
	Stripped int `json:"stripped"`
	// Damaged lines are not in the native format.
	Damaged int `json:"damaged"`
}

// logLine is one request in Squid's native format.
type logLine struct {
	at                                     time.Duration // since 1970
	client, status, method, url, mediaType string
	bytes                                  int64
}

func parseLine(text string) (line logLine, ok bool) {
	fields := strings.Fields(text)
	if len(fields) < 10 {
		return line, false
	}
	seconds, timeErr := strconv.ParseFloat(fields[0], 64)
	bytes, sizeErr := strconv.ParseInt(fields[4], 10, 64)
	_, status, hasStatus := strings.Cut(fields[3], "/")
	line = logLine{time.Duration(seconds * float64(time.Second)), fields[2], status, fields[5], fields[6], strings.ToLower(fields[9]), bytes}
	inRange := seconds >= 0 && seconds < lastSecond && bytes >= 0 && bytes <= maxResponseBytes
	return line, timeErr == nil && sizeErr == nil && hasStatus && inRange
}

func (l logLine) isMedia() bool {
	file, _, _ := strings.Cut(l.url, "?")
	return strings.HasPrefix(l.mediaType, "video/") || strings.HasPrefix(l.mediaType, "audio/") ||
		slices.Contains(mediaExtensions, strings.ToLower(path.Ext(file)))
}

// ReadSquidLog makes a trace of an access log. Each client address is a user,
// and each URL a video, whose length is that of its largest response.
func ReadSquidLog(log io.Reader) (trace Trace, skipped Skipped, err error) {
	var views []View
	users, videos := numbering{}, numbering{}
	lines, number := bufio.NewScanner(textfile.Stream(log)), 1
	lines.Buffer(nil, maxLineBytes)
	for ; lines.Scan(); number++ {
		if strings.TrimSpace(lines.Text()) == "" {
			continue
		}
		switch line, ok := parseLine(lines.Text()); {
		case !ok:
			skipped.Damaged++
		case line.method != "GET" || !line.isMedia() || line.status != "200" && line.status != "206":
			skipped.Other++
		case line.status == "206":
			skipped.Ranges++
		case strings.HasSuffix(line.url, "?"):
			skipped.Stripped++
		case len(views) == maxRequests:
			return trace, skipped, fmt.Errorf("it has over %d requests for media: replay a part of it", maxRequests)
		default:
			views = append(views, View{At: line.at, User: users.of(line.client), Video: videos.of(line.url), Watched: line.bytes})
		}
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return trace, skipped, fmt.Errorf("line %d is over %d bytes long: is it Squid's access.log, uncompressed?", number, maxLineBytes)
	case err != nil:
		return trace, skipped, err
	case len(views) == 0:
		return trace, skipped, fmt.Errorf("it has no request to replay (%s): "+
			"it must be uncompressed, in the native format (logformat squid), with strip_query_terms off", skipped)
	}
	return traceOf(views, len(users), len(videos)), skipped, nil
}

func (s Skipped) String() string {
	return fmt.Sprintf("%d not media, %d ranges, %d with the query stripped, %d unreadable", s.Other, s.Ranges, s.Stripped, s.Damaged)
}

// numbering counts names as they first appear. It keeps hashes, since URLs are long.
type numbering map[[16]byte]int

func (n numbering) of(name string) int {
	sum := sha256.Sum256([]byte(name))
	key := [16]byte(sum[:])
	if _, known := n[key]; !known {
		n[key] = len(n)
	}
	return n[key]
}

func traceOf(views []View, users, videos int) Trace {
	slices.SortStableFunc(views, func(a, b View) int { return cmp.Compare(a.At, b.At) })
	lengths, start := make([]int64, videos), views[0].At
	for _, v := range views {
		lengths[v.Video] = max(lengths[v.Video], v.Watched)
	}
	for i := range views {
		v := &views[i]
		v.At, v.Length = v.At-start, lengths[v.Video]
		if v.Length-v.Watched <= headerSlack {
			v.Watched = v.Length
		}
	}
	return Trace{Users: users, Span: views[len(views)-1].At, Views: slices.Values(views)}
}
