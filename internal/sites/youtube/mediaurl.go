package youtube

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

const mediaPath = "/videoplayback"

// mediaURL is a /videoplayback URL, whose parameters are in its query or, as
// /key/value pairs, in its path. It keeps their spelling, since they are signed.
type mediaURL struct {
	base   url.URL
	params []param
}

type param struct {
	key, value string
	raw        string // as it was written, key included
	inPath     bool
}

// parseMediaURL reports false for a URL that could be read in two ways.
func parseMediaURL(u *url.URL) (m mediaURL, ok bool) {
	rest, ok := strings.CutPrefix(u.EscapedPath(), mediaPath)
	if !ok || rest != "" && rest[0] != '/' {
		return m, false
	}
	m.base = *u
	rest = strings.Trim(rest, "/")
	if rest != "" {
		for pair := range slices.Chunk(strings.Split(rest, "/"), 2) {
			value, err := url.PathUnescape(pair[len(pair)-1])
			ok = ok && len(pair) == 2 && err == nil && m.add(param{pair[0], value, strings.Join(pair, "/"), true})
		}
	}
	for raw := range strings.SplitSeq(u.RawQuery, "&") {
		key, escaped, _ := strings.Cut(raw, "=")
		value, err := url.QueryUnescape(escaped)
		if err != nil {
			value = escaped
		}
		ok = ok && (raw == "" || m.add(param{key, value, raw, false}))
	}
	return m, ok && m.get("id") != ""
}

// maxParams is several times what YouTube uses.
const maxParams = 256

func (m *mediaURL) add(p param) bool {
	if m.has(p.key) || strings.Contains(p.key, "%") || len(m.params) == maxParams {
		return false
	}
	m.params = append(m.params, p)
	return true
}

func (m mediaURL) has(key string) bool {
	return slices.ContainsFunc(m.params, func(p param) bool { return p.key == key })
}

func (m mediaURL) get(key string) string {
	if i := slices.IndexFunc(m.params, func(p param) bool { return p.key == key }); i >= 0 {
		return m.params[i].value
	}
	return ""
}

// number returns 0 for a parameter that is absent or is not a number.
func (m mediaURL) number(key string) uint64 {
	n, err := strconv.ParseUint(m.get(key), 10, 62)
	if err != nil {
		return 0
	}
	return n
}

func (m mediaURL) expires() time.Time { return time.Unix(int64(m.number("expire")), 0) }

func (m mediaURL) format() sabr.FormatID {
	return sabr.FormatID{Itag: m.number("itag"), LMT: m.number("lmt"), XTags: sabr.XTagsFromURL(m.get("xtags"))}
}

// sequenced reports a live stream or an on-the-fly transcode, whose segments are not slices of one file.
func (m mediaURL) sequenced() bool {
	return m.has("sq") || m.has("live") || m.has("noclen") || m.has("source") && m.get("source") != "youtube"
}

// signed returns the URL's parameters less those that the player changes with each request.
func (m mediaURL) signed() string {
	var kept strings.Builder
	for _, p := range m.params {
		if p.key != "range" && p.key != "rn" && p.key != "rbuf" {
			kept.WriteString(p.raw + "&")
		}
	}
	return kept.String()
}

// withRange returns the URL with another value for its "range" parameter.
func (m mediaURL) withRange(value string) *url.URL {
	path, query := mediaPath, []string{}
	for _, p := range m.params {
		switch {
		case p.key == "range" && p.inPath:
			path += "/range/" + value
		case p.key == "range":
			query = append(query, "range="+value)
		case p.inPath:
			path += "/" + p.raw
		default:
			query = append(query, p.raw)
		}
	}
	changed := m.base
	changed.Path, _ = url.PathUnescape(path) // every part was unescaped once already
	changed.RawPath = path
	changed.RawQuery = strings.Join(query, "&")
	return &changed
}
