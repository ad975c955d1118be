// Package byterange reads and writes HTTP byte ranges (RFC 9110 §14).
package byterange

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// MaxRanges is the most that one request may list. More are left to the origin.
const MaxRanges = 16

// Unknown stands for a length that is not known yet.
const Unknown = math.MaxInt64

// Range is one range as asked for. A negative First means the last Last bytes.
type Range struct{ First, Last int64 }

// Parse reads a Range header. It reports false for anything it should not act on.
func Parse(header string) (ranges []Range, ok bool) {
	unit, list, _ := strings.Cut(header, "=")
	if !strings.EqualFold(unit, "bytes") {
		return nil, false
	}
	for text := range strings.SplitSeq(list, ",") {
		text = strings.Trim(text, " \t")
		if text == "" {
			continue
		}
		r, ok := ParseOne(text)
		if !ok || len(ranges) == MaxRanges {
			return nil, false
		}
		ranges = append(ranges, r)
	}
	return ranges, len(ranges) > 0
}

// ParseOne reads "a-b", "a-" or "-n".
func ParseOne(text string) (r Range, ok bool) {
	first, last, found := strings.Cut(text, "-")
	r = Range{First: -1, Last: Unknown - 1}
	okFirst, okLast := true, true
	if first != "" {
		r.First, okFirst = number(first)
	}
	if last != "" {
		r.Last, okLast = number(last)
	}
	return r, found && okFirst && okLast && first+last != "" && r.First <= r.Last
}

// number reads digits. A value too large to count means "beyond any end".
func number(text string) (int64, bool) {
	if text == "" || strings.Trim(text, "0123456789") != "" {
		return 0, false
	}
	n, _ := strconv.ParseInt(text, 10, 64)
	return min(n, Unknown-1), true
}

// Resolve returns the spans that the ranges mean in length bytes, less those that lie beyond.
func Resolve(ranges []Range, length int64) (spans []Span) {
	for _, r := range ranges {
		span := Span{Start: r.First, End: min(r.Last+1, length)}
		if r.First < 0 {
			span = Span{Start: max(length-r.Last, 0), End: length}
		}
		if span.Len() > 0 {
			spans = append(spans, span)
		}
	}
	return spans
}

// Guess returns what is probably wanted first, while the length is unknown.
func Guess(ranges []Range) Span {
	if len(ranges) == 0 || ranges[0].First < 0 {
		return Span{End: Unknown}
	}
	return Span{Start: ranges[0].First, End: ranges[0].Last + 1}
}

// Inclusive writes a span as "first-last".
func Inclusive(span Span) string { return fmt.Sprintf("%d-%d", span.Start, span.End-1) }

// ContentRange writes the header for a span of length bytes.
func ContentRange(span Span, length int64) string {
	return fmt.Sprintf("bytes %s/%d", Inclusive(span), length)
}
