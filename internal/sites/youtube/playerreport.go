package youtube

import (
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/relay"
	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

// The player reports on itself to these paths.
const (
	qualityPath   = "/api/stats/qoe"
	watchTimePath = "/api/stats/watchtime"
)

// maxReportBytes bounds a report's body, before and after decoding. Real ones take a few kB.
const maxReportBytes = 256 << 10

// formatError finds the code in an error such as "41.2:fmt.decode::39.9:…", or the cause in "4.8:qoe.restart::38.0:…;e.fmt.unplayable".
var formatError = regexp.MustCompile(`\b(fmt\.[a-z]|sabr\.fallback)`)

var playerStates = map[string]sabr.State{"PL": sabr.Playing, "B": sabr.Buffering, "PA": sabr.Paused, "PB": sabr.Paused, "EN": sabr.Closed}

// readReport learns from a player's report to YouTube, and leaves the request as it was.
func (h *Handler) readReport(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != qualityPath && r.URL.Path != watchTimePath {
		return
	}
	values := reportValues(r.URL.RawQuery)
	p, known := h.byNonce.Get(values["cpn"])
	if !known || p.device != relay.Device(r) {
		return
	}
	// The player moves each value of over 100 characters into the body.
	if body, whole := peekBody(w, r, maxReportBytes); whole {
		body, _ = relay.Decode(body, r.Header.Get("Content-Encoding"), maxReportBytes) // what cannot be read says nothing
		values = reportValues(r.URL.RawQuery + "&" + string(body))
	}
	report := reportIn(r.URL.Path, values)
	h.withSession(p, func(session *sabr.Session, now time.Time) { session.Reported(report, now) })
}

// reportValues is laxer than url.ParseQuery, which drops a value that holds ";". The player does not escape them.
func reportValues(text string) map[string]string {
	values := map[string]string{}
	for pair := range strings.SplitSeq(text, "&") {
		key, value, _ := strings.Cut(pair, "=")
		if unescaped, err := url.PathUnescape(value); err == nil {
			value = unescaped
		}
		values[key] = value
	}
	return values
}

func reportIn(path string, values map[string]string) (report sabr.Report) {
	if path == watchTimePath {
		if values["final"] == "1" {
			report.State = sabr.Closed
		}
		return report
	}
	report.FormatError = formatError.MatchString(values["error"])
	if seconds, err := strconv.ParseFloat(latestIn(values["cmt"]), 64); err == nil && seconds >= 0 && seconds < 1e9 {
		report.State = playerStates[latestIn(values["vps"])]
		report.Playhead = int64(seconds * 1000)
	}
	return report
}

// latestIn returns the last value of a series such as "0.3:PL,30.2:B".
func latestIn(series string) string { return series[strings.LastIndexByte(series, ':')+1:] }
