package suggest

import (
	"math"
	"net/http"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/internal/sites/httpcache/hostrule"
)

// maxPairs is how many files of one recording are sought in another.
const maxPairs = 100

// pair is two requests for one file. Whatever differs between their URLs does not name it.
type pair struct{ a, b *request }

// twoPeople reports whether the requests are from different recordings.
func (p pair) twoPeople() bool { return p.a.by != p.b.by }

// differ reports whether two responses are certainly of different files.
// Two people may reach edges whose ETags differ, but one person is taken to stay with one.
func differ(a, b *request) bool {
	switch {
	case a.length > 0 && b.length > 0 && a.length != b.length:
		return true
	case canCompareBodies(a, b):
		return a.digest != b.digest
	}
	return a.by == b.by && a.host == b.host && fieldDiffers(a, b, "Etag")
}

func canCompareBodies(a, b *request) bool {
	return a.digest != 0 && b.digest != 0 && a.offset == b.offset
}

func fieldDiffers(a, b *request, name string) bool {
	return a.Response.Get(name) != "" && b.Response.Get(name) != "" && a.Response.Get(name) != b.Response.Get(name)
}

// alike reports whether two responses seem to be of one file. Segments often have one length and date, and so one ETag.
func alike(a, b *request) bool {
	switch {
	case differ(a, b):
		return false
	case canCompareBodies(a, b):
		return true
	case a.by == b.by:
		return false
	}
	sameDate := a.Response.Get("Last-Modified") != "" && a.Response.Get("Last-Modified") == b.Response.Get("Last-Modified")
	sameVersion := !fieldDiffers(a, b, "Etag") || sameDate
	return sameVersion && a.bestLength() >= digestBytes && a.bestLength() == b.bestLength()
}

// bestLength falls back on what came, for a response that stated no length.
func (q *request) bestLength() int64 {
	if q.length == 0 && q.Status == http.StatusOK {
		return q.Received
	}
	return q.length
}

// pairsAmong matches each request with the likest URL that gave the same file, if the liking is mutual.
func pairsAmong(byRecording [][]*request) (pairs []pair) {
	for i, own := range byRecording {
		for _, others := range byRecording[i:] {
			for _, a := range own[:min(len(own), maxPairs)] {
				if b := nearest(a, others); b != nil && nearest(b, own) == a {
					pairs = append(pairs, pair{a, b})
				}
			}
		}
	}
	return pairs
}

func nearest(to *request, among []*request) (best *request) {
	least := math.MaxInt
	for _, q := range among {
		if q == to || !alike(to, q) || q.by == to.by && *q.URL == *to.URL {
			continue
		}
		if d := distance(to, q); d < least {
			best = q
			least = d
		}
	}
	return best
}

// distance counts the words and parameters in which two URLs differ. It is math.MaxInt if their paths have other shapes.
func distance(a, b *request) (d int) {
	if strings.Count(a.URL.EscapedPath(), "/") != strings.Count(b.URL.EscapedPath(), "/") {
		return math.MaxInt
	}
	isSeparator := func(r rune) bool { return strings.ContainsRune("/&"+wordSeparators, r) }
	x := strings.FieldsFunc(a.URL.Path+"&"+a.URL.RawQuery, isSeparator)
	y := strings.FieldsFunc(b.URL.Path+"&"+b.URL.RawQuery, isSeparator)
	slices.Sort(y)
	for _, word := range x {
		if _, found := slices.BinarySearch(y, word); !found {
			d++
		}
	}
	return d
}

// clashes counts the requests to which rules give the name of a different file.
func clashes(rules hostrule.Rules, media []*request) (n int) {
	// Only bodies from one offset can be compared, and only one person's ETags, so the first of a name is not enough.
	const compared = 8
	named := map[string][]*request{}
	for _, q := range media {
		resource := rules.Resource(q.URL)
		earlier := named[resource]
		if slices.ContainsFunc(earlier[max(len(earlier)-compared, 0):], func(other *request) bool { return differ(q, other) }) {
			n++
		}
		named[resource] = append(earlier, q)
	}
	return n
}
