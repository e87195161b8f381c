package lines

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func TestLines(t *testing.T) {
	for input, want := range map[string]string{
		"":                                 "",
		"a\n\nb":                           "a||b|",
		"\ufeffa\r\n\r\n\ufeffb\r\n\x1a":   "a||b|",
		"a\rb\r":                           "a|b|",
		"\xfe\xff\x00\xe9\x00\r\x00\n":     "é|",
		"\xff\xfe\x00\x00\xe9\x00\x00\x00": "é|",
		"a\n\xe9\n":                        "a|line 2 is not UTF-8",
		"\xff\xfea\x00\n\x00\x00\xd8":      "a|line 2 has bytes that its encoding does not",
		"a\x00":                            "line 1 has a zero byte, so it is binary, or UTF-16 with no byte-order mark",
	} {
		for _, r := range []io.Reader{strings.NewReader(input), iotest.OneByteReader(strings.NewReader(input))} {
			got := ""
			for line, err := range Read(r, nil) {
				if err != nil {
					got += err.Error()
				} else {
					got += string(line.Text) + "|"
				}
			}
			if got != want {
				t.Errorf("%q gave %q, want %q", input, got, want)
			}
		}
	}
}
