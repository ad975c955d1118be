package rfc9111

import (
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// maxSeconds stands for any greater number of seconds (§1.2.2).
const maxSeconds = 1 << 31

// List returns the items of a comma-separated field, over all its lines. A comma in quotes separates nothing.
func List(header http.Header, name string) (items []string) {
	add := func(item string) {
		item = strings.Trim(item, " \t")
		if item != "" {
			items = append(items, item)
		}
	}
	for _, line := range header.Values(name) {
		start, quoted := 0, false
		for i := 0; i < len(line); i++ {
			switch {
			case line[i] == '\\' && quoted:
				i++
			case line[i] == '"':
				quoted = !quoted
			case line[i] == ',' && !quoted:
				add(line[start:i])
				start = i + 1
			}
		}
		add(line[start:])
	}
	return items
}

// Directives is a Cache-Control field, by lower-case name. The first of duplicates counts.
type Directives map[string]string

// CacheControl reads the field of that name.
func CacheControl(header http.Header) Directives {
	if len(header["Cache-Control"]) == 0 {
		return nil
	}
	said := Directives{}
	for _, item := range slices.Backward(List(header, "Cache-Control")) {
		name, value, _ := strings.Cut(item, "=")
		if len(value) >= 2 && value[0] == '"' && value[len(value)-1] == '"' {
			value = value[1 : len(value)-1]
		}
		said[strings.ToLower(strings.TrimSpace(name))] = value
		said.addUnseparated(item)
	}
	return said
}

// addUnseparated finds restrictions in an item such as "max-age=5 private", so that a missing comma does not publish a response.
func (d Directives) addUnseparated(item string) {
	const separators = " \t;"
	if !strings.ContainsAny(item, separators) || strings.Contains(item, `"`) {
		return
	}
	for word := range strings.FieldsFuncSeq(strings.ToLower(item), func(r rune) bool { return strings.ContainsRune(separators, r) }) {
		if word == "private" || word == "no-store" || word == "no-cache" {
			d[word] = ""
		}
	}
}

// Has reports whether any of the names is present.
func (d Directives) Has(names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool {
		_, present := d[name]
		return present
	})
}

// seconds returns a directive's time, which is zero if it is absent or malformed.
func (d Directives) seconds(name string) time.Duration { return deltaSeconds(d[name]) }

func deltaSeconds(text string) time.Duration {
	if strings.Trim(text, "0123456789") != "" {
		return 0
	}
	n, _ := strconv.ParseUint(text, 10, 64) // too many digits give the largest value
	return time.Duration(min(n, maxSeconds)) * time.Second
}

// dateForms are those of RFC 9110 §5.6.7. time.Parse alone accepts more, and a malformed Expires must mean expired.
var dateForms = map[string]*regexp.Regexp{
	http.TimeFormat:                  regexp.MustCompile(`^[A-Z]{3}, \d\d [A-Z]{3} \d{4} \d\d:\d\d:\d\d GMT$`),
	"Monday, 02-Jan-06 15:04:05 GMT": regexp.MustCompile(`^[A-Z]{6,9}, \d\d-[A-Z]{3}-\d\d \d\d:\d\d:\d\d GMT$`),
	time.ANSIC:                       regexp.MustCompile(`^[A-Z]{3} [A-Z]{3} [ \d]\d \d\d:\d\d:\d\d \d{4}$`),
}

func dateOf(header http.Header, name string) (time.Time, bool) {
	text := header.Get(name)
	if text == "" {
		return time.Time{}, false
	}
	if date, err := time.Parse(http.TimeFormat, text); err == nil && date.Format(http.TimeFormat) == text {
		return date, true
	}
	text = strings.ToUpper(text)
	for layout, form := range dateForms {
		if form.MatchString(text) {
			date, err := time.Parse(layout, text)
			return date, err == nil
		}
	}
	return time.Time{}, false
}

// HasField reports whether a header has any of the named fields.
func HasField(header http.Header, names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return len(header.Values(name)) > 0 })
}
