package manual

import (
	"regexp"
	"slices"
	"strings"
)

// step is a file to write, or a command with the output that the page shows.
type step struct {
	line          int
	file, content string
	command       string
	// checked says that the page shows the whole output.
	checked bool
	output  []string
}

func parse(page string) []*step {
	var steps []*step
	var info, block []string
	start := 0
	for i, line := range strings.Split(page, "\n") {
		rest, fence := strings.CutPrefix(line, "```")
		switch {
		case fence && start == 0:
			info, block, start = append(strings.Fields(rest), ""), nil, i+2
		case fence:
			steps, start = append(steps, parseBlock(info, block, start)...), 0
		default:
			block = append(block, line)
		}
	}
	return steps
}

func parseBlock(info, block []string, start int) (steps []*step) {
	for _, word := range info {
		if name, ok := strings.CutPrefix(word, "file="); ok {
			return []*step{{line: start, file: name, content: strings.Join(block, "\n") + "\n"}}
		}
	}
	console := info[0] == "console"
	if !console && info[0] != "sh" || slices.Contains(info, "skip") {
		return nil
	}
	last := new(step)
	for i, line := range block {
		command, prompted := strings.CutPrefix(line, "$ ")
		switch {
		case strings.HasSuffix(last.command, `\`) || strings.HasSuffix(last.command, "|"):
			last.command += "\n" + line
		case prompted || !console && strings.TrimSpace(line) != "":
			last = &step{line: start + i, command: command, checked: console}
			steps = append(steps, last)
		default:
			last.output = append(last.output, line)
		}
	}
	return steps
}

// matches compares output with what a page shows, in which "…" stands for any text
// within a line, and alone on a line for any lines. Runs of spaces count as one.
func matches(shown []string, output string) bool {
	var pattern, text strings.Builder
	for _, line := range shown {
		if line = squeeze(line); line == "…" {
			pattern.WriteString(`(?:.*\n)*`)
		} else if line != "" {
			pattern.WriteString(strings.ReplaceAll(regexp.QuoteMeta(line), "…", ".*") + `\n`)
		}
	}
	for line := range strings.Lines(output) {
		if line = squeeze(line); line != "" {
			text.WriteString(line + "\n")
		}
	}
	return regexp.MustCompile("^" + pattern.String() + "$").MatchString(text.String())
}

func squeeze(line string) string { return strings.Join(strings.Fields(line), " ") }
