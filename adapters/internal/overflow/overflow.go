// Package overflow packs headers that a broker cannot hold natively into the
// text of one header.
//
// The text reads like a URL's query: "name=value" or "name:type=value" for each
// header, joined by "&". A space, a separator, "%" and every byte outside
// printable ASCII is written as "%XX", so no broker trims or refuses any of it.
package overflow

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/cdmigw/cdmigw/adapters"
)

// Encode packs headers, keeping their order. No headers give the empty string.
func Encode(headers []adapters.Header) string {
	var text strings.Builder
	for i, h := range headers {
		if i > 0 {
			text.WriteByte('&')
		}
		escape(&text, h.Name, "%&=:")
		if h.Type != "" {
			text.WriteByte(':')
			escape(&text, h.Type, "%&=")
		}
		text.WriteByte('=')
		escape(&text, h.Value, "%&")
	}
	return text.String()
}

// Decode reverses Encode. It accepts only text that Encode would write, so a
// driver can pass anything else on untouched, as the application's own header.
func Decode(text string) ([]adapters.Header, error) {
	if text == "" {
		return nil, nil
	}
	var headers []adapters.Header
	for item := range strings.SplitSeq(text, "&") {
		key, value, found := strings.Cut(item, "=")
		if !found {
			return nil, fmt.Errorf(`packed header %d has no "="`, len(headers)+1)
		}
		name, kind, _ := strings.Cut(key, ":")
		h := adapters.Header{Name: name, Type: kind, Value: value}
		for _, field := range []*string{&h.Name, &h.Type, &h.Value} {
			plain, err := url.PathUnescape(*field)
			if err != nil {
				return nil, fmt.Errorf("packed header %d: %w", len(headers)+1, err)
			}
			*field = plain
		}
		headers = append(headers, h)
	}
	if Encode(headers) != text {
		return nil, errors.New("packed headers are not escaped as the gateway escapes them")
	}
	return headers, nil
}

func escape(text *strings.Builder, s, reserved string) {
	const digits = "0123456789ABCDEF"
	for i := range len(s) {
		c := s[i]
		if c > ' ' && c <= '~' && strings.IndexByte(reserved, c) < 0 {
			text.WriteByte(c)
			continue
		}
		text.Write([]byte{'%', digits[c>>4], digits[c&0xf]})
	}
}
