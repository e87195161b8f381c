package show

import (
	"strings"
	"testing"
)

func TestNoControlCharacterGetsThrough(t *testing.T) {
	for raw, want := range map[string]string{
		"é \"日本\" 👩\u200d💻 \ufffd": "é \"日本\" 👩\u200d💻 \ufffd",
		"\x1b[2J\r\n\t\x7f":        `\x1b[2J\r\n\t\x7f`,
		"\u009b\u202e\xff":         `\u009b\u202e\xff`,
	} {
		if got := Text(raw); got != want {
			t.Errorf("Text(%q) is %q, want %q", raw, got, want)
		}
	}
	var out strings.Builder
	if err := JSON(&out, "é\x1b\u009b\U000e0001"); err != nil || out.String() != `"é\u001b\u009b\udb40\udc01"`+"\n" {
		t.Errorf("got %q, %v", out.String(), err)
	}
	if got := Word("/a b'$c"); got != `'/a b'\''$c'` {
		t.Errorf("got %s", got)
	}
}
