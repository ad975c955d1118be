package main

import (
	"encoding/json"
	"fmt"
	"io"
	"regexp"
	"strings"
	"text/tabwriter"
	"unicode"
)

type jsonFlag struct {
	JSON bool `help:"Print JSON."`
}

// rawControls are those that JSON lets through and a terminal obeys.
var rawControls = regexp.MustCompile(`[\x{7f}-\x{9f}\x{61c}\x{200e}\x{200f}\x{202a}-\x{202e}\x{2066}-\x{2069}]`)

// show prints data as JSON if that was asked for, or else as the table that write makes, with tabs between columns.
func show[Data any](c console, asJSON jsonFlag, data Data, write func(table io.Writer)) error {
	if asJSON.JSON {
		text, err := json.MarshalIndent(data, "", "  ")
		if err != nil {
			return err
		}
		escape := func(control string) string { return fmt.Sprintf(`\u%04x`, []rune(control)[0]) }
		_, err = fmt.Fprintln(c.out, rawControls.ReplaceAllStringFunc(string(text), escape))
		return err
	}
	table := tabwriter.NewWriter(c.out, 0, 0, 2, ' ', 0)
	write(table)
	return table.Flush()
}

// printable keeps untrusted text from moving the cursor, breaking a column or reversing the line.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}
