package objectid

import (
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/internal/mutate"
)

const standard = "00007ED900104F67307652BAC9A37C93"

func TestParse(t *testing.T) {
	if id, err := Parse(strings.ToLower(standard)); err != nil || id != standard {
		t.Errorf("the standard's example parsed as %q, %v", id, err)
	}
	for text, cause := range map[string]string{
		standard[:31] + "4": "checksum",
		standard[:30]:       "length",
		standard[:31]:       "hexadecimal",
		"01" + standard[2:]: "reserved",
		"":                  "length",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("Parse(%q) = %v, want an error about %s", text, err, cause)
		}
	}
}

func TestNewIDsAreValidAndDistinct(t *testing.T) {
	a, b := New(32473), New(32473)
	if _, err := Parse(a); err != nil || a == b || !strings.HasPrefix(a, "00007ED90010") {
		t.Errorf("New gave %s and %s: %v", a, b, err)
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range mutate.Corpus(standard) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		id, err := Parse(text)
		if err == nil && (!strings.EqualFold(id, text) || strings.Trim(id, "0123456789ABCDEF") != "") {
			t.Errorf("Parse(%q) = %q", text, id)
		}
	})
}
