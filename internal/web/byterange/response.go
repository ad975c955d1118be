package byterange

import (
	"net/http"
	"slices"
	"strings"
)

// Labelled reports whether a header has a Content-Range in bytes.
func Labelled(header http.Header) bool {
	return strings.HasPrefix(strings.ToLower(header.Get("Content-Range")), "bytes")
}

// Ranged reports whether a response is, or may be, the answer to a range.
// Some servers send a part with status 200, with or without a Content-Range.
func Ranged(response *http.Response) bool {
	if response.StatusCode != http.StatusOK {
		return response.StatusCode == http.StatusPartialContent
	}
	multipart := strings.HasPrefix(strings.ToLower(response.Header.Get("Content-Type")), "multipart/byteranges")
	return multipart || Labelled(response.Header) || mayBeUnlabelledPart(response)
}

// mayBeUnlabelledPart reports whether the length of a 200 is one that the range asked for could have.
func mayBeUnlabelledPart(response *http.Response) bool {
	request, size := response.Request, response.ContentLength
	if request == nil || request.Method == http.MethodHead || !Applies(request.Header, response.Header) {
		return false
	}
	ranges, _ := Parse(request.Header.Get("Range"))
	return slices.ContainsFunc(ranges, func(r Range) bool {
		switch {
		case r.First < 0:
			return size < 0 || size == r.Last
		case r.First > 0:
			return size <= r.Last+1-r.First
		}
		return r.Last < Unknown-1 && (size < 0 || size == r.Last+1)
	})
}

// Carried returns the span that a 200 or 206 carries and the length of the
// whole. It reports false if either is unknown or the headers disagree.
func Carried(response *http.Response) (span Span, length int64, ok bool) {
	size := response.ContentLength
	if !Ranged(response) {
		return Span{End: size}, size, response.StatusCode == http.StatusOK && size >= 0
	}
	rest, isBytes := strings.CutPrefix(strings.ToLower(response.Header.Get("Content-Range")), "bytes ")
	part, whole, _ := strings.Cut(rest, "/")
	r, okPart := ParseOne(part)
	length, okWhole := number(whole)
	span = Span{Start: r.First, End: r.Last + 1}
	return span, length, isBytes && okPart && okWhole && span.Start >= 0 && span.End <= length && (size < 0 || size == span.Len())
}

// Ask returns the Range header for a span of length bytes. The whole is asked
// for with no end, so that a 200 of that very length cannot be taken for a part.
func Ask(span Span, length int64) string {
	if span.Start == 0 && span.End >= length {
		return "bytes=0-"
	}
	return "bytes=" + Inclusive(span)
}

// Applies reports whether a request's ranges hold for a response. With an
// If-Range that is weak or differs, the whole body is due (RFC 9110 §13.1.5).
func Applies(request, response http.Header) bool {
	switch condition := request.Get("If-Range"); {
	case condition == "":
		return true
	case condition == response.Get("Etag"): // some servers leave out the quotes
		return !strings.HasPrefix(condition, "W/")
	default:
		// A date is weak until its second is over (§8.8.2.2).
		return condition == response.Get("Last-Modified") && condition != response.Get("Date")
	}
}

// IfRange returns the If-Range with which to ask for more of a response, or "" if it has no strong validator.
func IfRange(response http.Header) string {
	if tag := response.Get("Etag"); tag != "" && !strings.HasPrefix(tag, "W/") {
		return tag
	}
	if modified := response.Get("Last-Modified"); modified != response.Get("Date") {
		return modified
	}
	return ""
}
