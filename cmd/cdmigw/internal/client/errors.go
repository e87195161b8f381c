package client

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"
)

// failure is a request that got no answer, or one that is not a success.
type failure struct {
	// status is 0 if there was no answer.
	status  int
	text    string
	passing bool
}

func (f *failure) Error() string { return f.text }

// Status returns the HTTP status behind an error, or 0.
func Status(err error) int {
	if f, ok := errors.AsType[*failure](err); ok {
		return f.status
	}
	return 0
}

// Passing reports whether the same request may succeed later.
func Passing(err error) bool {
	f, ok := errors.AsType[*failure](err)
	return ok && f.passing
}

func (c *Client) unreachable(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	var mend string
	op, _ := errors.AsType[*net.OpError](err)
	switch _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); {
	case untrusted:
		mend = "give its certificate authority with --ca-file, and use a host name that its certificate has"
	case errors.Is(err, http.ErrSchemeMismatch):
		mend = "its address starts with http://"
	case op != nil && op.Op == "remote error":
		mend = "give a client certificate that it trusts with --cert-file and --key-file"
	case op != nil && op.Op == "dial" && !c.reached:
		mend = "start one with cdmigw serve, or give its address with --server or CDMIGW_SERVER"
	default:
		c.reached = true
		return &failure{text: fmt.Sprintf("the gateway at %s does not answer (%v)", c.options.Server, err), passing: true}
	}
	return &failure{text: fmt.Sprintf("cannot reach a gateway at %s (%v); %s", c.options.Server, err, mend)}
}

func (c *Client) refused(response *http.Response) error {
	f := &failure{status: response.StatusCode}
	var problem struct {
		Detail string `json:"detail"`
	}
	if json.UnmarshalRead(io.LimitReader(response.Body, 1<<20), &problem) == nil {
		f.text = problem.Detail
	}
	switch f.status {
	case http.StatusMovedPermanently:
		if f.text == "" {
			f.text = "that is a container, and its path ends with a slash; cdmigw ls shows the queues in it"
		}
	case http.StatusFound:
		// The query is that of the client's own request.
		target, _, _ := strings.Cut(response.Header.Get("Location"), "?")
		f.text = "that is a reference to " + target + "; use that path"
	case http.StatusUnauthorized:
		f.text = "the gateway wants credentials; set CDMIGW_USER and CDMIGW_PASSWORD, or CDMIGW_TOKEN"
		if c.options.User != "" || c.options.Token != "" {
			f.text = "the gateway does not accept these credentials; check the user and password, or the token"
		}
	case http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout, http.StatusRequestTimeout:
		f.passing = true
	}
	if f.text == "" {
		f.text = fmt.Sprintf("%s answered %s; check --server, and whether it starts with http:// or https://", c.options.Server, response.Status)
	}
	return f
}
