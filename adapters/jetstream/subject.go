package jetstream

import (
	"slices"
	"strings"

	"github.com/cdmigw/cdmigw/adapters"
)

const (
	subjectName = "subject"
	subjectType = "nats-subject"
	// maxSubjectLength stays well inside the protocol's line, whose excess makes the
	// server close the connection.
	maxSubjectLength = 1024
)

// subjectFor picks the subject under which a stream stores a message with these
// headers. It is empty if the stream has no subjects.
func subjectFor(filters []string, headers []adapters.Header) string {
	for _, h := range headers {
		if h.Name == subjectName && h.Type == subjectType && literalSubject(h.Value) &&
			slices.ContainsFunc(filters, func(filter string) bool { return matches(filter, h.Value) }) {
			return h.Value
		}
	}
	if i := slices.IndexFunc(filters, literalSubject); i >= 0 {
		return filters[i]
	}
	if len(filters) == 0 {
		return ""
	}
	tokens := strings.Split(filters[0], ".")
	for i, token := range tokens {
		if wildcard(token) {
			tokens[i] = "cdmigw"
		}
	}
	return strings.Join(tokens, ".")
}

func wildcard(token string) bool { return token == "*" || token == ">" }

func literalSubject(subject string) bool {
	for token := range strings.SplitSeq(subject, ".") {
		if token == "" || wildcard(token) {
			return false
		}
	}
	return len(subject) <= maxSubjectLength && plainToken(subject)
}

func matches(filter, subject string) bool {
	wanted, tokens := strings.Split(filter, "."), strings.Split(subject, ".")
	// A leading wildcard must not let a header address the server's API or an inbox.
	if wildcard(wanted[0]) && (subject[0] == '$' || subject[0] == '_') {
		return false
	}
	for i, want := range wanted {
		switch {
		case i == len(tokens):
			return false
		case want == ">":
			return true
		case want != "*" && want != tokens[i]:
			return false
		}
	}
	return len(wanted) == len(tokens)
}
