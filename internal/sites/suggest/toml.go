package suggest

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/potluck-cache/potluck/configs"
)

const commentWidth = 100

// TOML returns the suggestion as a file for `potluck rules set` or a client's config, with all else in comments.
func (s Suggestion) TOML() string {
	var text strings.Builder
	if len(s.Rules) == 0 {
		comment(&text, "There is nothing to list.")
	} else {
		fmt.Fprintf(&text, "# Hosts to list: %s\n", strings.Join(s.Hosts, " "))
		comment(&text, "Paste this at the end of a client's config, which lists them. For a campus, add it to the file that you give "+
			"`potluck rules set`, which replaces all the rules.")
	}
	for _, rule := range s.Rules {
		text.WriteString("\n[[rule]]\n")
		s.writeRule(&text, rule)
	}
	var notes []string
	for _, reason := range s.Reasons {
		if !slices.ContainsFunc(s.Rules, func(rule configs.HostRule) bool { return rule.Host == reason.Host }) {
			notes = append(notes, strings.TrimPrefix(reason.Host+": "+reason.Text, ": "))
		}
	}
	for _, note := range append(notes, s.Notes...) {
		text.WriteString("\n")
		comment(&text, note)
	}
	return text.String()
}

func (s Suggestion) writeRule(text *strings.Builder, rule configs.HostRule) {
	for _, line := range []struct{ key, value string }{
		{"host", quote(rule.Host)},
		{"profile", quote(rule.Profile)},
		{"mirrors", list(rule.Mirrors)},
		{"token-query", list(rule.TokenQuery)},
		{"token-path", list(rule.TokenPath)},
		{"token-pattern", list(rule.TokenPattern)},
		{"ignore-vary", list(rule.IgnoreVary)},
		{"immutable", "true"},
		{"share", quote(configs.ShareAuthorised)},
	} {
		reasons := s.reasonsFor(rule.Host, line.key)
		if len(reasons) == 0 {
			continue
		}
		for _, reason := range reasons {
			comment(text, reason.Text)
		}
		if reasons[0].Undecided {
			text.WriteString("# ")
		}
		fmt.Fprintf(text, "%s = %s\n", line.key, line.value)
	}
	for _, note := range s.reasonsFor(rule.Host, "") {
		comment(text, "Note: "+note.Text)
	}
}

func (s Suggestion) reasonsFor(host, key string) []Reason {
	return slices.DeleteFunc(slices.Clone(s.Reasons), func(r Reason) bool { return r.Host != host || r.Key != key })
}

// quote uses a literal string for a pattern, whose backslashes would otherwise be doubled. Every value is printable ASCII with no quote.
func quote(value string) string {
	if strings.Contains(value, `\`) {
		return "'" + value + "'"
	}
	return strconv.Quote(value)
}

func list(values []string) string {
	quoted := make([]string, len(values))
	for i, value := range values {
		quoted[i] = quote(value)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

func comment(text *strings.Builder, prose string) {
	line := "#"
	for word := range strings.FieldsSeq(prose) {
		if len(line)+1+len(word) > commentWidth && line != "#" {
			text.WriteString(line + "\n")
			line = "#"
		}
		line += " " + word
	}
	text.WriteString(line + "\n")
}
