package web

import (
	"mime"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/cdmigw/cdmigw/adapters"
)

// ValidMediaType reports whether text can stand in a Content-Type header.
func ValidMediaType(text string) bool {
	if text == "text/plain" {
		return true
	}
	if len(text) > 255 || strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
		return false
	}
	base, _, err := mime.ParseMediaType(text)
	return err == nil && strings.Contains(base, "/")
}

// MediaTypeOf returns a message's media type, going by its body if it has none that
// is well formed.
func MediaTypeOf(m adapters.Message) string {
	switch {
	case ValidMediaType(m.MediaType):
		return m.MediaType
	case utf8.Valid(m.Body):
		return "text/plain"
	}
	return "application/octet-stream"
}

// EncodingFor returns how CDMI shows a body that came raw, with a media type.
func EncodingFor(mediaType string) string {
	if _, parameters, _ := mime.ParseMediaType(mediaType); strings.EqualFold(parameters["charset"], "utf-8") {
		return "utf-8"
	}
	return "base64"
}

// Inert marks a response whose body and media type a client chose, so that a
// browser runs nothing in it on the gateway's origin.
func Inert(header http.Header) {
	header.Set("Content-Security-Policy", "sandbox; default-src 'none'")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
}
