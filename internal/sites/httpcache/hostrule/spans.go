package hostrule

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/potluck-cache/potluck/configs"
)

// span is the place of a token in a path or a parameter. All are found before any is replaced, so no pattern sees another's work.
type span struct{ start, end int }

// tokenPathSpans applies the first token-path that fits.
func (r *Rule) tokenPathSpans(path string) []span {
	if len(r.tokenPaths) == 0 {
		return nil
	}
	parts := strings.Split(path, "/")
	for _, pattern := range r.tokenPaths {
		var spans []span
		fits := len(parts) >= len(pattern)
		for i, at := 0, 0; fits && i < len(pattern); i++ {
			if strings.EqualFold(pattern[i], configs.TokenPart) {
				spans = append(spans, span{at, at + len(parts[i])})
			} else if decoded, _ := url.PathUnescape(parts[i]); pattern[i] != "*" {
				fits = pattern[i] == parts[i] || pattern[i] == decoded && decoded != ""
			}
			at += len(parts[i]) + 1
		}
		if fits {
			return spans
		}
	}
	return nil
}

// patternSpans applies every token-pattern. Where one has a group named configs.TokenGroup, only that is the token.
func (r *Rule) patternSpans(text string) (spans []span) {
	for _, pattern := range r.patterns {
		group := max(pattern.SubexpIndex(configs.TokenGroup), 0)
		for _, match := range pattern.FindAllStringSubmatchIndex(text, -1) {
			if found := (span{match[2*group], match[2*group+1]}); found.start < found.end {
				spans = append(spans, found)
			}
		}
	}
	return spans
}

// parameterSpans also suits a pattern that starts with the separator, as [?&]sid=\w+ does.
func (r *Rule) parameterSpans(parameter string, first bool) []span {
	spans := r.patternSpans(parameter)
	if spans != nil || r.patterns == nil {
		return spans
	}
	separator := "&"
	if first {
		separator = "?"
	}
	for _, found := range r.patternSpans(separator + parameter) {
		spans = append(spans, span{max(found.start-1, 0), found.end - 1})
	}
	return spans
}

// replace puts marker in the place of each span, and returns the text that they covered. Spans that overlap are one.
func replace(text string, spans []span, marker string) (rest string, taken []string) {
	if len(spans) == 0 {
		return text, nil
	}
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	var kept strings.Builder
	done := 0
	for i, s := range spans {
		if i == 0 || s.start >= done {
			kept.WriteString(text[done:s.start])
			kept.WriteString(marker)
			done = s.start
		}
		if s.end > done {
			taken = append(taken, text[done:s.end])
			done = s.end
		}
	}
	kept.WriteString(text[done:])
	return kept.String(), taken
}
