package rig

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// The CDMI media types.
const (
	QueueType     = "application/cdmi-queue"
	ContainerType = "application/cdmi-container"
	ObjectType    = "application/cdmi-object"
)

// Client sends requests to a gateway. It follows no redirect.
type Client struct {
	URL  string
	HTTP *http.Client

	t       testing.TB
	headers []string
}

// NewClient returns a client of the gateway at a URL.
func NewClient(t testing.TB, url string) *Client {
	transport := &http.Transport{MaxIdleConnsPerHost: 128}
	t.Cleanup(transport.CloseIdleConnections)
	return &Client{t: t, URL: url, HTTP: &http.Client{
		Transport:     transport,
		Timeout:       2 * time.Minute,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// With returns a client that reports to t, and adds headers, given as "Name: value".
func (c *Client) With(t testing.TB, headers ...string) *Client {
	return &Client{t: t, URL: c.URL, HTTP: c.HTTP, headers: append(c.headers[:len(c.headers):len(c.headers)], headers...)}
}

// As returns a client that signs in with HTTP Basic.
func (c *Client) As(user, password string) *Client {
	return c.With(c.t, "Authorization: Basic "+base64.StdEncoding.EncodeToString([]byte(user+":"+password)))
}

// Response is an answer, read whole.
type Response struct {
	Status int
	Header http.Header
	Body   string

	t       testing.TB
	request string
}

// Try sends a request, and is safe to call from any goroutine.
func (c *Client) Try(method, path, body string, headers ...string) (Response, error) {
	r := Response{t: c.t, request: fmt.Sprintf("%s %.200s", method, path)}
	request, err := http.NewRequest(method, c.URL+path, strings.NewReader(body))
	if err != nil {
		return r, err
	}
	for _, header := range append(c.headers[:len(c.headers):len(c.headers)], headers...) {
		name, value, _ := strings.Cut(header, ": ")
		if request.Header.Set(name, value); name == "Host" {
			request.Host = value
		}
	}
	if request.Header.Get("Content-Length") == "0" {
		// The transport otherwise drops that header from a DELETE.
		request.TransferEncoding = []string{"identity"}
	}
	response, err := c.HTTP.Do(request)
	if err != nil {
		return r, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	r.Status, r.Header, r.Body = response.StatusCode, response.Header, string(text)
	return r, err
}

// Do sends a request, and fails the test if no answer comes.
func (c *Client) Do(method, path, body string, headers ...string) Response {
	c.t.Helper()
	r, err := c.Try(method, path, body, headers...)
	if err != nil {
		c.t.Fatalf("%s: %v", r.request, err)
	}
	return r
}

// Want fails the test unless the answer has a status, and its body each of the texts.
func (r Response) Want(status int, texts ...string) Response {
	r.t.Helper()
	if r.Status != status {
		r.t.Fatalf("%s: got %d, want %d: %.600s", r.request, r.Status, status, r.Body)
	}
	for _, text := range texts {
		if !strings.Contains(r.Body, text) {
			r.t.Fatalf("%s: the body lacks %q: %.600s", r.request, text, r.Body)
		}
	}
	return r
}

// Decode reads a JSON body.
func (r Response) Decode(into any) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.Body), into); err != nil {
		r.t.Fatalf("%s: %v: %.600s", r.request, err, r.Body)
	}
}

// Object is a queue or a container as CDMI shows it.
type Object struct {
	ID               string                    `json:"objectID"`
	CompletionStatus string                    `json:"completionStatus"`
	PercentComplete  string                    `json:"percentComplete"`
	Metadata         map[string]jsontext.Value `json:"metadata"`
	Children         []string                  `json:"children"`
	QueueValues      string                    `json:"queueValues"`
	Mimetype         []string                  `json:"mimetype"`
	Encoding         []string                  `json:"valuetransferencoding"`
	Value            []jsontext.Value          `json:"value"`
}

// Object decodes the body.
func (r Response) Object() (o Object) {
	r.t.Helper()
	r.Decode(&o)
	return o
}

// Item returns a metadata item that is a string, or "".
func (o Object) Item(name string) string {
	var text string
	_ = json.Unmarshal(o.Metadata[name], &text)
	return text
}

// Values returns the bytes of each value.
func (o Object) Values() []string {
	values := make([]string, len(o.Value))
	for i, raw := range o.Value {
		var bytes []byte
		if i < len(o.Encoding) && o.Encoding[i] == "base64" && json.Unmarshal(raw, &bytes) == nil {
			values[i] = string(bytes)
		} else if json.Unmarshal(raw, &values[i]) != nil {
			values[i] = string(raw)
		}
	}
	return values
}
