package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/cdmigw/cdmigw/adapters"
)

// Value is one value of a queue.
type Value struct {
	// Designator is set in values that were read.
	Designator uint64
	Body       []byte
	MediaType  string
	Group      string
	Headers    []adapters.Header
}

// Text returns the body as JSON can carry it, and the name of that encoding.
func (v Value) Text() (text, encoding string) {
	if utf8.Valid(v.Body) {
		return string(v.Body), "utf-8"
	}
	return base64.StdEncoding.EncodeToString(v.Body), "base64"
}

// compactText is Text, but with base64 for a body such as a tar file, which is valid
// UTF-8 and would outgrow the request as JSON escapes of six bytes each.
func (v Value) compactText() (text, encoding string) {
	growth := 0
	for _, b := range v.Body {
		if b < ' ' && b != '\n' && b != '\r' && b != '\t' {
			growth += 5
		}
	}
	if growth > max(len(v.Body), 1<<10) {
		return base64.StdEncoding.EncodeToString(v.Body), "base64"
	}
	return v.Text()
}

// columns are CDMI's arrays, with an element for each value.
type columns[V any] struct {
	MediaTypes  []string            `json:"mimetype"`
	Encodings   []string            `json:"valuetransferencoding"`
	Headers     [][]adapters.Header `json:"cdmigw_headers,omitempty"`
	Groups      []string            `json:"cdmigw_group,omitempty"`
	Designators []string            `json:"cdmigw_designators,omitempty"`
	Values      []V                 `json:"value"`
}

// Enqueue stores all of the values or none. Its retries carry the same
// Idempotency-Key, so they store nothing twice.
func (c *Client) Enqueue(ctx context.Context, queue Path, values []Value) error {
	var body columns[string]
	for _, v := range values {
		text, encoding := v.compactText()
		body.Values, body.Encodings = append(body.Values, text), append(body.Encodings, encoding)
		body.MediaTypes, body.Headers, body.Groups = append(body.MediaTypes, v.MediaType), append(body.Headers, v.Headers), append(body.Groups, v.Group)
	}
	r := cdmi(http.MethodPost, queue, "")
	r.body = body
	r.header.Set("Content-Type", queueType)
	r.header.Set("Idempotency-Key", rand.Text())
	return c.call(ctx, r, nil)
}

// Peek returns up to count of the oldest values, waiting up to wait for the first.
func (c *Client) Peek(ctx context.Context, queue Path, count int, wait time.Duration) ([]Value, error) {
	r := cdmi(http.MethodGet, queue, "?mimetype;valuetransferencoding;cdmigw_headers;cdmigw_group;cdmigw_designators;values:"+strconv.Itoa(count))
	if r.header.Set("Accept", queueType); wait > 0 {
		r.header.Set("Prefer", fmt.Sprintf("wait=%.0f", wait.Seconds()))
	}
	var reply columns[jsontext.Value]
	if err := c.call(ctx, r, &reply); Status(err) == http.StatusNotAcceptable {
		return nil, fmt.Errorf("%s is not a queue; cdmigw ls shows the queues", queue)
	} else if err != nil {
		return nil, err
	}
	n := len(reply.Values)
	if min(len(reply.MediaTypes), len(reply.Encodings), len(reply.Headers), len(reply.Groups), len(reply.Designators)) < n {
		return nil, errors.New("the gateway's answer does not describe every value")
	}
	values := make([]Value, n)
	for i, raw := range reply.Values {
		designator, numberErr := strconv.ParseUint(reply.Designators[i], 10, 64)
		body, err := decode(raw, reply.Encodings[i])
		if err = cmp.Or(err, numberErr); err != nil {
			return nil, fmt.Errorf("the gateway's answer has a malformed value: %w", err)
		}
		values[i] = Value{designator, body, reply.MediaTypes[i], reply.Groups[i], reply.Headers[i]}
	}
	return values, nil
}

func decode(raw jsontext.Value, encoding string) (body []byte, err error) {
	switch encoding {
	case "json":
		return raw, nil
	case "base64":
		err = json.Unmarshal(raw, &body)
		return body, err
	}
	return jsontext.AppendUnquote(nil, raw)
}

// Acknowledge deletes the values from one designator to another, and no others.
func (c *Client) Acknowledge(ctx context.Context, queue Path, first, last uint64) error {
	return c.call(ctx, cdmi(http.MethodDelete, queue, fmt.Sprintf("?values:%d-%d", first, last)), nil)
}
