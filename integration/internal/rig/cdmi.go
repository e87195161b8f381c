package rig

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
)

// Get reads a path.
func (c *Client) Get(path string, headers ...string) Response {
	c.t.Helper()
	return c.Do(http.MethodGet, path, "", headers...)
}

// Put writes a container if the path ends with a slash, and otherwise a queue.
func (c *Client) Put(path, body string, headers ...string) Response {
	c.t.Helper()
	mediaType := QueueType
	if name, _, _ := strings.Cut(path, "?"); strings.HasSuffix(name, "/") {
		mediaType = ContainerType
	}
	return c.Do(http.MethodPut, path, body, append([]string{"Content-Type: " + mediaType}, headers...)...)
}

// Post sends a queue's body.
func (c *Client) Post(path, body string, headers ...string) Response {
	c.t.Helper()
	return c.Do(http.MethodPost, path, body, append([]string{"Content-Type: " + QueueType}, headers...)...)
}

// Delete deletes what a path names.
func (c *Client) Delete(path string, headers ...string) Response {
	c.t.Helper()
	return c.Do(http.MethodDelete, path, "", headers...)
}

// Create makes a queue on the default backend, or a container.
func (c *Client) Create(path string) Object {
	c.t.Helper()
	return c.Put(path, "{}").Want(http.StatusCreated).Object()
}

// CreateOn makes a queue on a backend.
func (c *Client) CreateOn(backend, path string) Object {
	c.t.Helper()
	return c.Put(path, fmt.Sprintf(`{"metadata": {"cdmigw_backend": %q}}`, backend)).Want(http.StatusCreated).Object()
}

// ValuesBody is the body that enqueues values, in base64 those that are not text.
func ValuesBody(values ...string) string {
	var body struct {
		Encoding []string `json:"valuetransferencoding"`
		Value    []string `json:"value"`
	}
	for _, value := range values {
		encoding := "utf-8"
		if !utf8.ValidString(value) {
			encoding, value = "base64", base64.StdEncoding.EncodeToString([]byte(value))
		}
		body.Encoding, body.Value = append(body.Encoding, encoding), append(body.Value, value)
	}
	text, _ := json.Marshal(body)
	return string(text)
}

// Enqueue adds values with one request.
func (c *Client) Enqueue(path string, values ...string) {
	c.t.Helper()
	c.Post(path, ValuesBody(values...)).Want(http.StatusNoContent)
}

// Peek reads the oldest values, with queueValues.
func (c *Client) Peek(path string, count int) Object {
	c.t.Helper()
	return c.Get(fmt.Sprintf("%s?queueValues;mimetype;valuetransferencoding;values:%d", path, count)).Want(http.StatusOK).Object()
}

// QueueValues reads that field alone, which takes no message.
func (c *Client) QueueValues(path string) string {
	c.t.Helper()
	return c.Get(path + "?queueValues").Want(http.StatusOK).Object().QueueValues
}

// WantQueue fails the test unless a queue has exactly these designators and values.
func (c *Client) WantQueue(path, queueValues string, values ...string) {
	c.t.Helper()
	o := c.Peek(path, len(values)+1)
	Equal(c.t, "the values of "+path, o.Values(), values)
	if o.QueueValues != queueValues {
		c.t.Fatalf("%s has the queueValues %q, want %q", path, o.QueueValues, queueValues)
	}
}

// BrokerQueue returns a queue's name in its broker.
func (c *Client) BrokerQueue(path string) string {
	c.t.Helper()
	return c.Get(path + "?metadata:cdmigw_").Want(http.StatusOK).Object().Item("cdmigw_broker_queue")
}
