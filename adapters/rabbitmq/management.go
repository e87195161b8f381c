package rabbitmq

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/cdmigw/cdmigw/adapters"
)

// pageSize is the largest that the API allows.
const pageSize = 500

// management is a client of the management plugin's HTTP API.
type management struct {
	client         *http.Client
	queues         string // the URL of the virtual host's queues, without credentials
	user, password string
}

func newManagement(rawURL string, broker amqp.URI) (*management, error) {
	u, err := url.Parse(rawURL)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" || u.RawQuery != "" || u.Fragment != "" {
		return nil, errors.New("the RabbitMQ management URL is not valid: write http://host:15672 " +
			"or https://user:password@host:15671, with special characters percent-encoded")
	}
	m := &management{user: broker.Username, password: broker.Password}
	if u.User != nil {
		m.user = u.User.Username()
		m.password, _ = u.User.Password()
		u.User = nil
	}
	root := strings.TrimSuffix(strings.TrimRight(u.String(), "/"), "/api")
	m.queues = root + "/api/queues/" + url.PathEscape(broker.Vhost)

	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, IdleConnTimeout: 30 * time.Second}
	if u.Scheme == "https" && broker.CACertFile != "" {
		roots, err := rootsWith(broker.CACertFile)
		if err != nil {
			return nil, err
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: roots}
	}
	m.client = &http.Client{Transport: transport, Timeout: time.Minute}
	return m, nil
}

// rootsWith returns the system's certificate authorities and those in a file.
func rootsWith(file string) (*x509.CertPool, error) {
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	pem, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("cannot read the RabbitMQ URL's cacertfile: %w", err)
	}
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("the RabbitMQ URL's cacertfile %s holds no PEM certificate", file)
	}
	return roots, nil
}

// get fetches a path below the virtual host's queues.
func get[T any](ctx context.Context, m *management, path string) (reply T, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, m.queues+path, nil)
	if err != nil {
		return reply, classify(err)
	}
	request.SetBasicAuth(m.user, m.password)
	response, err := m.client.Do(request)
	if err != nil {
		return reply, classify(err)
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusOK:
		if err := json.NewDecoder(response.Body).Decode(&reply); err != nil {
			return reply, fmt.Errorf("%w: cannot read the management API's answer: %w", adapters.ErrUnavailable, err)
		}
		return reply, nil
	case http.StatusUnauthorized, http.StatusForbidden:
		return reply, fmt.Errorf("%w: the management API answered %s; check the password, "+
			"and that the user has the management tag and access to the virtual host", adapters.ErrDenied, response.Status)
	default:
		return reply, fmt.Errorf("%w: the management API answered %s; check its URL and the virtual host",
			adapters.ErrUnavailable, response.Status)
	}
}

type queuePage struct {
	PageCount int `json:"page_count"`
	Items     []struct {
		Name      string `json:"name"`
		Type      string `json:"type"`
		Exclusive bool   `json:"exclusive"`
	} `json:"items"`
}

// list leaves out streams and exclusive queues, which cannot be opened.
func (m *management) list(ctx context.Context, prefix string) ([]string, error) {
	query := url.Values{
		"page_size": {strconv.Itoa(pageSize)}, "sort": {"name"},
		"columns": {"name,type,exclusive"}, "disable_stats": {"true"},
	}
	// The API's filter matches anywhere in a name, and only plain ASCII reliably.
	if prefix != "" && !strings.ContainsFunc(prefix, func(r rune) bool { return r <= ' ' || r > '~' }) {
		query.Set("name", prefix)
	}
	var names []string
	for number, last := 1, 1; number <= last; number++ {
		query.Set("page", strconv.Itoa(number))
		page, err := get[queuePage](ctx, m, "?"+query.Encode())
		if err != nil {
			return nil, err
		}
		for _, item := range page.Items {
			if strings.HasPrefix(item.Name, prefix) && item.Type != typeStream && !item.Exclusive {
				names = append(names, item.Name)
			}
		}
		last = page.PageCount
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}
