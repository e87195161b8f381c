package servicebus

import (
	"iter"
	"maps"
	"mime"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/labstack/echo/v4"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/gateway/internal/web"
)

const (
	// methodHeader has a name that every broker carries as it is.
	methodHeader = "Http-Method"
	// maxReplyHeaderBytes stays below what clients accept in a response. One that
	// refused the response to a destructive read would lose the message.
	maxReplyHeaderBytes = 32 << 10
	maxReplyHeaders     = 64
)

// headerSet is header names in lower case. One that ends with * is a prefix.
type headerSet []string

func (set headerSet) has(name string) bool {
	// Some servers take an underscore for a hyphen.
	name = strings.ReplaceAll(strings.ToLower(name), "_", "-")
	return slices.ContainsFunc(set, func(member string) bool {
		prefix, open := strings.CutSuffix(member, "*")
		return name == member || open && strings.HasPrefix(name, prefix)
	})
}

// transportHeaders belong to one exchange with the gateway, not to a message. They
// are not stored, and not shown if a message has them from elsewhere.
var transportHeaders = headerSet{
	// Credentials.
	"authorization", "cookie*", "set-cookie*", "x-ms-identity-token", "x-api-key", "x-auth-*", "x-amz-security-token",
	"x-csrf-token", "x-xsrf-token", "dpop", "api-key", "apikey", "x-access-token",
	// Framing and single hops.
	"connection", "content-length", "content-type", "expect", "host", "http2-settings", "keep-alive", "te", "trailer",
	"transfer-encoding", "upgrade*",
	// Proxies.
	"proxy*", "forwarded", "via", "x-forwarded-*", "x-real-ip", "x-original-*", "x-envoy-*", "x-amzn-oidc-*", "x-goog-iap-*",
	"cf-access-*", "x-ms-token-*",
	// What a client says of itself and of the answer that it wants.
	"accept", "accept-*", "user-agent", "origin", "referer", "sec-*", "prefer",
	// The gateway's own.
	"idempotency-key", "x-ms-message-lock", "http-method", "cdmigw-*",
}

// activeHeaders are those that a browser, a cache or a proxy acts on in a response.
var activeHeaders = headerSet{
	// Redirects and fetches.
	"location", "refresh", "link", "alt-svc", "content-location", "content-base", "uri", "sourcemap", "x-sourcemap",
	"speculation-rules", "x-accel-*", "x-sendfile*", "x-lighttpd-*", "x-litespeed-*", "x-reproxy-*", "status", "hx-*",
	// The origin's policies and state.
	"access-control-*", "attribution-reporting-*", "clear-site-data", "content-security-*", "critical-ch", "cross-origin-*",
	"document-*", "expect-ct", "feature-policy", "integrity-policy*", "nel", "origin-*", "p3p", "permissions-policy*",
	"public-key-pins*", "referrer-policy", "report-to", "reporting-*", "secure-session-*", "service-worker*", "set-login",
	"strict-transport-security", "timing-allow-origin", "use-as-dictionary", "www-authenticate", "authentication-info",
	"x-content-*", "x-frame-options", "x-permitted-*", "x-webkit-csp", "x-xss-protection",
	// Caching and decoding.
	"age", "cache-*", "cdn-*", "content-disposition", "content-encoding", "content-range", "date", "edge-control", "etag",
	"expires", "last-modified", "pragma", "retry-after", "server", "surrogate-*", "vary",
	// web.ContinueTrace has set it, if it is well formed.
	"traceparent",
	// The response has the ID of its own request.
	"x-request-id",
}

// storedHeaders returns the method and the application's headers of a request.
func storedHeaders(c echo.Context) ([]adapters.Header, error) {
	header := c.Request().Header
	hop := headerSet(strings.FieldsFunc(strings.ToLower(strings.Join(header["Connection"], ",")), func(r rune) bool {
		return r == ',' || r == ' ' || r == '\t'
	}))
	stored := append([]adapters.Header{{Name: methodHeader, Value: c.Request().Method}}, web.TraceHeaders(c)...)
	for _, name := range slices.Sorted(maps.Keys(header)) {
		if transportHeaders.has(name) || hop.has(name) || name == "Traceparent" || name == "Tracestate" {
			continue
		}
		for _, value := range header[name] {
			if !utf8.ValidString(value) {
				return nil, web.BadRequest("the header %s is not valid UTF-8; encode its value", web.Quote(name))
			}
			stored = append(stored, adapters.Header{Name: name, Value: value})
		}
	}
	return stored, nil
}

var httpToken = regexp.MustCompile("^[!#$%&'*+.^_`|~0-9A-Za-z-]+$")

// methodOf is POST for a message that did not come through the tail.
func methodOf(m adapters.Message) string {
	for _, h := range m.Headers {
		if h.Name == methodHeader && len(h.Value) <= 64 && httpToken.MatchString(h.Value) {
			return h.Value
		}
	}
	return http.MethodPost
}

// shownHeaders yields a message's headers in a form that is safe in HTTP, whatever
// its producer put in them.
func shownHeaders(m adapters.Message) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for _, h := range m.Headers {
			name, value := h.Name, h.Value
			if name == "" || transportHeaders.has(name) {
				continue
			}
			if !httpToken.MatchString(name) {
				name = strings.ReplaceAll(url.QueryEscape(name), "+", "%20")
			}
			if strings.ContainsFunc(value, func(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f }) {
				value = mime.BEncoding.Encode("utf-8", value)
			}
			if !yield(name, value) {
				return
			}
		}
	}
}

// addReplyHeaders maps a message's method and harmless headers onto a response.
func addReplyHeaders(header http.Header, m adapters.Message) {
	header.Set(methodHeader, methodOf(m))
	count, size := 0, 0
	for name, value := range shownHeaders(m) {
		if !activeHeaders.has(name) && count < maxReplyHeaders && size+len(name)+len(value) <= maxReplyHeaderBytes {
			count, size = count+1, size+len(name)+len(value)
			header.Add(name, value)
		}
	}
}
