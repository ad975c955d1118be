package policy

import (
	"net/http"
	"regexp"

	"github.com/potluck-cache/potluck/internal/sites/httpcache/streams"
	"github.com/potluck-cache/potluck/internal/web/rfc9111"
)

const (
	// immutable is the one version of a URL whose bytes never change.
	immutable = "immutable"
	// earliestYear is later than the fixed dates that packagers give every file.
	earliestYear = 2005
)

// contentDigest is an ETag that every server would agree on.
var contentDigest = regexp.MustCompile(`[0-9a-fA-F]{32}`)

// validator returns what tells this version of some media from any other, or "".
func (q Request) validator(response http.Header) string {
	if q.Immutable {
		return immutable
	}
	return rfc9111.StrongValidator(response, q.Role == streams.Segment)
}

// CommonDate returns the Last-Modified that another server behind the same name would give with an ETag of its own, or "".
func (q Request) CommonDate(response http.Header) string {
	tag := response.Get("Etag")
	if tag == "" || q.validator(response) != tag || contentDigest.MatchString(tag) {
		return ""
	}
	untagged := http.Header{"Last-Modified": response["Last-Modified"], "Date": response["Date"]}
	date := q.validator(untagged)
	if modified, err := http.ParseTime(date); err != nil || modified.Year() < earliestYear {
		return ""
	}
	return date
}
