package report

import (
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"
)

const lineWidth = 100

// WriteText writes the report for a terminal.
func (r Report) WriteText(w io.Writer) error {
	var out strings.Builder
	wrap(&out, r.method()+" A ratio is the gateway's figure over the native client's.")
	for _, b := range r.Backends {
		fmt.Fprintf(&out, "\n%s: %s, against %s\n", printable(b.label()), b.Driver, b.Client)
		b.speed().write(&out)
		for _, note := range r.notes(b) {
			wrap(&out, note)
		}
		if b.Problem != "" {
			wrap(&out, "Failed: "+b.Problem)
		}
	}
	if t := r.behaviour(); len(t.Rows) > 1 {
		out.WriteString("\nBehaviour observed\n")
		t.write(&out)
	}
	_, err := io.WriteString(w, out.String())
	return err
}

func (t table) write(out *strings.Builder) {
	if len(t.Rows) == 1 {
		return
	}
	widths := make([]int, len(t.Rows[0]))
	for _, row := range t.Rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	for _, row := range t.Rows {
		var line string
		for i, cell := range row {
			width := widths[i]
			if i < t.Labels {
				width = -width
			}
			line += fmt.Sprintf("  %*s", width, printable(cell))
		}
		out.WriteString(strings.TrimRight(line, " ") + "\n")
	}
}

func wrap(out *strings.Builder, text string) {
	var line string
	for word := range strings.FieldsSeq(printable(text)) {
		if line != "" && len(line)+len(word) >= lineWidth {
			out.WriteString(line[1:] + "\n")
			line = ""
		}
		line += " " + word
	}
	out.WriteString(strings.TrimSpace(line) + "\n")
}

// printable keeps a name or a broker's words from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)
}
