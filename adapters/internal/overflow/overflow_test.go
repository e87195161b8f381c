package overflow_test

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/adapters/internal/overflow"
)

// Messages that wait in brokers hold this format, so it must not drift.
func TestFormat(t *testing.T) {
	headers := []adapters.Header{
		{Name: "trace", Value: "https://example.com/a?b=c&d"},
		{Name: "a:b", Type: "binary", Value: "AA+/AA=="},
		{Name: "note", Value: " 5%\r\n\xff"},
		{},
	}
	const want = "trace=https://example.com/a?b=c%26d&a%3Ab:binary=AA+/AA==&note=%205%25%0D%0A%FF&="
	if got := overflow.Encode(headers); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestAnyBytesComeBack(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	field := func() string {
		b := make([]byte, random.IntN(5))
		for i := range b {
			b[i] = byte(random.IntN(256))
			if random.IntN(2) == 0 {
				b[i] = "%&=:+ 2a"[random.IntN(8)]
			}
		}
		return string(b)
	}
	for range 5000 {
		headers := make([]adapters.Header, random.IntN(4))
		for i := range headers {
			headers[i] = adapters.Header{Name: field(), Type: field(), Value: field()}
		}
		text := overflow.Encode(headers)
		if strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' }) {
			t.Fatalf("%q is not printable ASCII", text)
		}
		if got, err := overflow.Decode(text); err != nil || !slices.Equal(got, headers) {
			t.Fatalf("%q came back as %q, %v", headers, got, err)
		}
	}
}

func TestOtherTextIsRefused(t *testing.T) {
	for _, text := range []string{"plain", "a=b&", "a=%", "a=%zz", "a=%41", "a:=b", "a=b c", "a=\xff"} {
		if got, err := overflow.Decode(text); err == nil {
			t.Errorf("Decode(%q) = %q, want an error", text, got)
		}
	}
}
