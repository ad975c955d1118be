// Package mediaurl reads the signed URLs that YouTube serves media from.
package mediaurl

import (
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/potluck-cache/potluck/internal/sites/youtube/sabr"
)

// Path is that of every media URL, before any parameters.
const Path = "/videoplayback"

// URL is a /videoplayback URL, whose parameters are in its query or, as
// /key/value pairs, in its path. It keeps their spelling, since they are signed.
type URL struct {
	base   url.URL
	params []param
}

type param struct {
	key, value string
	raw        string // as it was written, key included
	inPath     bool
}

// Parse reports false for a URL that could be read in two ways.
func Parse(u *url.URL) (m URL, ok bool) {
	rest, ok := strings.CutPrefix(u.EscapedPath(), Path)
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
	return m, ok && m.Get("id") != ""
}

// maxParams is several times what YouTube uses.
const maxParams = 256

func (m *URL) add(p param) bool {
	if m.Has(p.key) || strings.Contains(p.key, "%") || len(m.params) == maxParams {
		return false
	}
	m.params = append(m.params, p)
	return true
}

// Has reports whether a parameter is present.
func (m URL) Has(key string) bool {
	return slices.ContainsFunc(m.params, func(p param) bool { return p.key == key })
}

// Get returns a parameter, or "".
func (m URL) Get(key string) string {
	if i := slices.IndexFunc(m.params, func(p param) bool { return p.key == key }); i >= 0 {
		return m.params[i].value
	}
	return ""
}

// Number returns 0 for a parameter that is absent or is not a number.
func (m URL) Number(key string) uint64 {
	n, err := strconv.ParseUint(m.Get(key), 10, 62)
	if err != nil {
		return 0
	}
	return n
}

// Expires returns when the signature runs out.
func (m URL) Expires() time.Time { return time.Unix(int64(m.Number("expire")), 0) }

// Format returns the format that the URL is for.
func (m URL) Format() sabr.FormatID {
	return sabr.FormatID{Itag: m.Number("itag"), LMT: m.Number("lmt"), XTags: sabr.XTagsFromURL(m.Get("xtags"))}
}

// Sequenced reports a live stream or an on-the-fly transcode, whose segments are not slices of one file.
func (m URL) Sequenced() bool {
	return m.Has("sq") || m.Has("live") || m.Has("noclen") || m.Has("source") && m.Get("source") != "youtube"
}

// Signed returns the URL's parameters less those that the player changes with each request.
func (m URL) Signed() string {
	var kept strings.Builder
	for _, p := range m.params {
		if p.key != "range" && p.key != "rn" && p.key != "rbuf" {
			kept.WriteString(p.raw + "&")
		}
	}
	return kept.String()
}

// WithRange returns the URL with another value for its "range" parameter.
func (m URL) WithRange(value string) *url.URL {
	path, query := Path, []string{}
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

var validVersion = regexp.MustCompile(`^[A-Z0-9_]{1,32} [0-9][0-9.]{0,23}$`)

// PlayerVersion names the player that asks, such as "WEB 2.20260123.01.00".
func (m URL) PlayerVersion() string {
	if version := m.Get("c") + " " + m.Get("cver"); validVersion.MatchString(version) {
		return version
	}
	return "unknown"
}
