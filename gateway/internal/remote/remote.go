// Package remote reaches the other CDMI servers that the configuration lists, and
// no other host.
package remote

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/gateway/internal/web"
	"github.com/cdmigw/cdmigw/mapping"
)

const (
	requestTimeout = 30 * time.Second
	maxRedirects   = 5
)

// Client is safe for concurrent use.
type Client struct {
	servers []*server
	logger  *slog.Logger

	mu     sync.Mutex
	claims map[string]chan struct{}
}

type server struct {
	configs.Remote
	root *url.URL
	http *http.Client
}

// New contacts no server.
func New(remotes []configs.Remote, logger *slog.Logger) (*Client, error) {
	c := &Client{logger: logger, claims: make(map[string]chan struct{})}
	for _, r := range remotes {
		root, err := url.Parse(strings.TrimSuffix(r.URL, "/") + "/")
		if err != nil {
			return nil, err
		}
		transport := &http.Transport{IdleConnTimeout: time.Minute}
		if r.CAFile != "" {
			pem, err := os.ReadFile(r.CAFile)
			authorities := x509.NewCertPool()
			if err != nil || !authorities.AppendCertsFromPEM(pem) {
				return nil, fmt.Errorf("the ca_file of the remote %s cannot be read, or has no PEM certificate", r.URL)
			}
			transport.TLSClientConfig = &tls.Config{RootCAs: authorities}
		}
		c.servers = append(c.servers, &server{r, root, &http.Client{
			Transport: transport,
			Timeout:   requestTimeout,
			// Each hop is checked against the list, and gets its own credentials.
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		}})
	}
	return c, nil
}

var errNotListed = web.BadRequest("the URI is neither in this gateway nor below one of the remotes in its configuration")

// find returns the listed server that a URL lies below.
func (c *Client) find(who mapping.Principal, text string) (*server, *url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || u.User != nil || u.Fragment != "" {
		return nil, nil, errNotListed
	}
	// Servers differ in what they take for a way up, so none is let through.
	for name := range strings.FieldsFuncSeq(u.Path, func(r rune) bool { return r == '/' || r == '\\' }) {
		if name, _, _ = strings.Cut(name, ";"); name == ".." || strings.Contains(strings.ToLower(name), "%2e") {
			return nil, nil, errNotListed
		}
	}
	for _, s := range c.servers {
		if u.Scheme != s.root.Scheme || !strings.EqualFold(u.Host, s.root.Host) || !strings.HasPrefix(u.Path, s.root.Path) {
			continue
		}
		member := slices.ContainsFunc(who.Groups, func(group string) bool { return slices.Contains(s.Groups, group) })
		if !who.Admin && (who.Name == "" || len(s.Groups) > 0 && !member) {
			return nil, nil, web.BadRequest("you may not use the remote %s", s.URL)
		}
		return s, u, nil
	}
	return nil, nil, errNotListed
}

// Permits fails for a URL that is not below a remote that the caller may use.
func (c *Client) Permits(who mapping.Principal, url string) error {
	_, _, err := c.find(who, url)
	return err
}

// reply is a remote server's answer.
type reply struct {
	status int
	body   []byte
	// version is the edition of CDMI that it names, if any.
	version string
	// url is where it came from after any redirects, without a query.
	url string
}

// do sends a request, and follows redirects that stay within the list.
func (c *Client) do(ctx context.Context, who mapping.Principal, method, target, query string, limit int) (reply, error) {
	for range maxRedirects {
		s, u, err := c.find(who, target)
		if err != nil {
			return reply{}, err
		}
		u.RawQuery, u.ForceQuery = "", false
		r := reply{url: u.String()}
		u.RawQuery = query
		response, err := s.send(ctx, method, u)
		if err == nil {
			r.status, r.version = response.StatusCode, response.Header.Get("X-CDMI-Specification-Version")
			r.body, err = io.ReadAll(io.LimitReader(response.Body, int64(limit)+1))
			response.Body.Close()
		}
		if err != nil {
			c.logger.Warn("a remote server did not answer", "remote", s.URL, "error", err)
			return r, web.Fail(http.StatusServiceUnavailable, "the remote server %s did not answer", s.URL)
		}
		if len(r.body) > limit {
			return r, web.Fail(http.StatusRequestEntityTooLarge, "the remote server's answer is over %d bytes; select fewer values", limit)
		}
		next, err := response.Location()
		if r.status/100 != 3 || err != nil {
			return r, nil
		}
		target = next.String()
	}
	return reply{}, web.BadRequest("the remote server redirects more than %d times", maxRedirects)
}

func (s *server) send(ctx context.Context, method string, u *url.URL) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, u.String(), nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Accept", "application/cdmi-queue, application/cdmi-object")
	request.Header.Set("X-CDMI-Specification-Version", "1.0.1, 1.0.2, 1.1, 1.1.1, 2.0")
	if s.Token != "" {
		request.Header.Set("Authorization", "Bearer "+s.Token)
	} else if s.Username != "" {
		request.SetBasicAuth(s.Username, s.Password)
	}
	return s.http.Do(request)
}

// failure returns nil for a success.
func (r reply) failure() error {
	if r.status/100 == 2 {
		return nil
	}
	var problem web.Problem
	_ = json.Unmarshal(r.body, &problem)
	status := http.StatusBadRequest
	if r.status >= http.StatusInternalServerError || r.status == http.StatusTooManyRequests {
		status = http.StatusServiceUnavailable
	}
	return web.Fail(status, "the remote server answered %d %s", r.status, web.Quote(problem.Detail))
}

// Get reads an object of at most limit bytes, and returns it with the URL that it
// has after any redirects.
func (c *Client) Get(ctx context.Context, who mapping.Principal, url, query string, limit int) (body []byte, at string, err error) {
	r, err := c.do(ctx, who, http.MethodGet, url, query, limit)
	if err != nil {
		return nil, "", err
	}
	return r.body, r.url, r.failure()
}
