package manual

import (
	"strings"
	"testing"
)

func TestShownOutputIsCompared(t *testing.T) {
	for _, c := range []struct {
		shown, output string
		want          bool
	}{
		{"a  b", "a b\r\n", true},
		{"a", "a\nb\n", false},
		{"", "a", false},
		{"a.c", "abc", false},
		{"id …", "id 7\n", true},
		{"id …", "id 7\nmore\n", false},
		{"a\n…\nd", "a\nb\nc\nd", true},
		{"a\n…\nd", "a\nb\nc", false},
	} {
		if got := matches(strings.Split(c.shown, "\n"), c.output); got != c.want {
			t.Errorf("%q against %q: got %v", c.shown, c.output, got)
		}
	}
}

func TestBlocksBecomeSteps(t *testing.T) {
	steps := parse("```yaml file=a.yaml\nx: 1\n```\n```sh skip\nno\n```\n```console\n$ one \\\n  two\nout\n```\n```sh\nthree\n```\n")
	if len(steps) != 3 || steps[0].content != "x: 1\n" || steps[1].command != "one \\\n  two" || steps[1].line != 8 ||
		len(steps[1].output) != 1 || steps[2].command != "three" || steps[2].checked {
		t.Fatalf("got %+v", steps)
	}
}
