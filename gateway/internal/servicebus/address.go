package servicebus

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

const root = "/servicebus"

// resource is a part of a queue, as it is written between "!(" and ")".
type resource string

const (
	// tail is the bare name, which is also a container's feed or a free name.
	tail    resource = ""
	self    resource = "queue"
	head    resource = "queue/head"
	control resource = "queue/control"
	// lock is followed by the lock's token.
	lock resource = "queue/locks/"
)

// address is what a path below the root names.
type address struct {
	names    []string
	resource resource
	token    string
}

// suffixed splits an escaped path at the last "!(queue", however that is escaped.
var suffixed = regexp.MustCompile(`^(.*)(?:!|%21)(?:\(|%28)(queue(?:(?:/|%2[fF]).*)?)(?:\)|%29)/?$`)

func parseAddress(escaped string) (a address, err error) {
	rest, ok := strings.CutPrefix(escaped, root)
	if !ok || rest != "" && rest[0] != '/' {
		return a, web.Fail(http.StatusNotFound, "the path is not below %s/", root)
	}
	if match := suffixed.FindStringSubmatch(rest); match != nil {
		suffix, _ := url.PathUnescape(match[2])
		rest, a.resource = match[1], resource(suffix)
		if token, ok := strings.CutPrefix(suffix, string(lock)); ok {
			a.resource, a.token = lock, token
		} else if a.resource != self && a.resource != head && a.resource != control {
			return a, web.Fail(http.StatusNotFound,
				"a queue has no resource %s; it has !(queue), !(queue/head) and !(queue/control)", web.Quote(suffix))
		}
	}
	a.names, _, err = web.SplitPath(rest)
	return a, err
}

func (a address) path() mapping.Path { return mapping.Path{Names: a.names} }

// uri is the inverse of parseAddress, below a base URL.
func (a address) uri(base string) string {
	uri := base + root + web.JoinPath(a.names)
	if a.resource != tail {
		uri += "!(" + string(a.resource) + a.token + ")"
	}
	return uri
}
