// Package schedule is what masters and gateways say to each other about preload lists, and the
// leader's choice of which gateway fetches which list when. It does no I/O, and is told the time.
package schedule

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/potluck-cache/potluck/internal/media/manifest"
	"github.com/potluck-cache/potluck/internal/web/redact"
)

// The limits of one list, and of all that a campus keeps.
const (
	MaxURLs      = 500
	MaxURLBytes  = 8 << 10
	MaxListBytes = 512 << 10
	maxNameBytes = 100
	// minRate, in bytes a second, catches a rate that was typed with no unit.
	minRate = 100_000 / 8

	maxLists, maxAllURLs = 64, 2000
	// keepEnded is how long a list is still shown after its end date.
	keepEnded = 7 * 24 * time.Hour
)

// Terms are all of a List but its URLs.
type Terms struct {
	ID      string `json:"id"`
	Name    string `json:"name,omitempty"`
	Quality string `json:"quality,omitempty"`
	// Rate is in bytes a second, for all the URLs and gateways together.
	Rate   int64  `json:"rate"`
	Window Window `json:"window"`
	// Until, if set, is when the pins are released.
	Until time.Time `json:"until,omitzero"`
	Added time.Time `json:"added"`
}

// List is URLs for the gateways to fetch and pin. They may carry tokens. A list never changes.
type List struct {
	Terms
	URLs []string `json:"urls"`
}

// Ended reports whether the list's pins are to be released.
func (t Terms) Ended(now time.Time) bool { return !t.Until.IsZero() && !now.Before(t.Until) }

// Forgotten reports whether the list ended so long ago that it is no longer kept.
func (t Terms) Forgotten(now time.Time) bool { return t.Ended(now.Add(-keepEnded)) }

// Check says what is wrong with a list that is to join the others. It quotes no URL.
func (l List) Check(others []List, now time.Time) error {
	if err := l.Terms.check(now); err != nil {
		return err
	}
	size := 0
	for i, address := range l.URLs {
		if err := checkURL(address); err != nil {
			return fmt.Errorf("URL %d %w", i+1, err)
		}
		size += len(address)
	}
	others = slices.DeleteFunc(slices.Clone(others), func(other List) bool { return other.Forgotten(now) || other.ID == l.ID })
	all := len(l.URLs)
	for _, other := range others {
		all += len(other.URLs)
	}
	switch {
	case len(l.URLs) == 0:
		return errors.New("the list has no URL: give those of media files, HLS playlists or DASH manifests")
	case len(l.URLs) > MaxURLs || size > MaxListBytes:
		return fmt.Errorf("a list takes %d URLs and %d KiB at most: split it", MaxURLs, MaxListBytes>>10)
	case len(others) >= maxLists || all > maxAllURLs:
		return fmt.Errorf("a campus keeps %d lists and %d URLs at most: cancel a list that is no longer needed", maxLists, maxAllURLs)
	}
	return nil
}

func (t Terms) check(now time.Time) error {
	if _, err := manifest.ParseQuality(t.Quality); err != nil {
		return err
	}
	if _, err := LoadZone(t.Window.Zone); err != nil {
		return err
	}
	switch opens, _ := t.Window.Next(now); {
	case len(t.Name) > maxNameBytes || strings.ContainsFunc(t.Name, unicode.IsControl):
		return fmt.Errorf("a list's name is one line of at most %d bytes", maxNameBytes)
	case t.Rate < minRate:
		return errors.New("the rate must be 100 kbit/s or more: give it with a unit, as in 50Mbit")
	case t.Ended(opens):
		return errors.New("the end date comes before anything could be fetched: give a later one")
	}
	return nil
}

func checkURL(address string) error {
	switch parsed, err := url.Parse(address); {
	case len(address) > MaxURLBytes:
		return fmt.Errorf("is longer than %d bytes", MaxURLBytes)
	case strings.ContainsFunc(address, unicode.IsSpace):
		return errors.New("has a space in it: give one URL to a line, and write a space as %20")
	case err != nil || parsed.Hostname() == "" || parsed.Scheme != "http" && parsed.Scheme != "https":
		return errors.New("is not a whole URL: write it as https://host/path")
	case parsed.User != nil:
		return errors.New("has a user name or password, which gateways do not send: give a link that plays without signing in")
	}
	return nil
}

// ParseLines returns the URLs of a text, each once. It passes over blank lines, comments, and the quotes and commas of a spreadsheet.
func ParseLines(lines []string) (urls []string, err error) {
	seen := map[string]bool{}
	for i, line := range lines {
		line = strings.TrimFunc(strings.ReplaceAll(line, "\t", " "), func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' })
		line, _, _ = strings.Cut(" "+line, " #")
		line = strings.Trim(strings.TrimRight(line, " ,;"), ` "'<>“”`)
		line, _, _ = strings.Cut(line, "#") // a fragment is not sent
		if line == "" || seen[line] {
			continue
		}
		if err := checkURL(line); err != nil {
			return nil, fmt.Errorf("line %d %w", i+1, err)
		}
		seen[line] = true
		urls = append(urls, line)
	}
	return urls, nil
}

// withoutTokens returns a URL as it may be shown.
func withoutTokens(address string) string {
	parsed, err := url.Parse(address)
	if err != nil {
		return redact.Mark
	}
	shown := parsed.Scheme + "://" + parsed.Host + redact.Path(parsed.Path)
	if parsed.RawQuery != "" {
		shown += "?" + redact.Mark
	}
	return shown
}
