package byterange

import "slices"

// Span is the bytes from Start up to, but not including, End. It converts to and from a cachestore.Span.
type Span struct {
	Start int64 `json:"start"`
	End   int64 `json:"end"`
}

// SpanOf returns the span that data fills at offset.
func SpanOf(offset int64, data []byte) Span { return Span{offset, offset + int64(len(data))} }

// Len returns the number of bytes in the span.
func (s Span) Len() int64 { return s.End - s.Start }

// Has reports whether the byte at offset is in the span.
func (s Span) Has(offset int64) bool { return s.Start <= offset && offset < s.End }

// Contains reports whether all of other is in the span.
func (s Span) Contains(other Span) bool { return s.Start <= other.Start && other.End <= s.End }

// Within returns the part of s inside other. Its Len is 0 or less if there is none.
func (s Span) Within(other Span) Span {
	return Span{max(s.Start, other.Start), min(s.End, other.End)}
}

// Hull returns the shortest span that contains both.
func (s Span) Hull(other Span) Span {
	return Span{min(s.Start, other.Start), max(s.End, other.End)}
}

// First returns the start of s, up to size bytes.
func (s Span) First(size int64) Span { return Span{s.Start, s.Start + min(s.Len(), size)} }

// FirstCell returns the start of s, up to the next multiple of grid.
func (s Span) FirstCell(grid int64) Span { return s.First(grid - s.Start%grid) }

// Without returns the parts of s that are in none of others.
func (s Span) Without(others ...Span) []Span {
	rest := []Span{s}
	for _, other := range others {
		if other.Len() <= 0 {
			continue
		}
		var parts []Span
		for _, part := range rest {
			before := Span{part.Start, min(part.End, other.Start)}
			after := Span{max(part.Start, other.End), part.End}
			parts = append(parts, before, after)
		}
		rest = slices.DeleteFunc(parts, func(part Span) bool { return part.Len() <= 0 })
	}
	return rest
}

// In returns the span's bytes, given data that starts at offset and holds them all.
func (s Span) In(offset int64, data []byte) []byte { return data[s.Start-offset : s.End-offset] }
