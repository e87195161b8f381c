package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"time"

	"github.com/go-json-experiment/json"
)

// answerTimeout outlasts a long poll and a wait behind a slow broker.
const answerTimeout = 2 * time.Minute

type request struct {
	method string
	// target is an escaped path with its query.
	target string
	header http.Header
	body   any
	// once says that repeating it is not safe, and slow that it may take any time.
	once, slow bool
}

// call sends a request and decodes the answer into reply, unless that is nil.
func (c *Client) call(ctx context.Context, r request, reply any) error {
	var body []byte
	if r.body != nil {
		var err error
		if body, err = json.Marshal(r.body); err != nil {
			return fmt.Errorf("the request cannot be written as JSON: %w", err)
		}
	}
	var giveUp time.Time
	for pause := 100 * time.Millisecond; ; pause = min(2*pause, 2*time.Second) {
		err := c.attempt(ctx, r, body, reply)
		if err == nil || r.once || !Passing(err) || c.options.Retry <= 0 {
			return err
		}
		if giveUp.IsZero() {
			if giveUp = time.Now().Add(c.options.Retry); c.options.OnRetry != nil {
				c.options.OnRetry(err)
			}
		}
		if time.Now().After(giveUp) {
			return err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *Client) attempt(ctx context.Context, r request, body []byte, reply any) error {
	if !r.slow {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, answerTimeout)
		defer cancel()
	}
	response, err := c.open(ctx, r, body)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	switch {
	case err != nil:
		return c.unreachable(err)
	case reply != nil && json.Unmarshal(text, reply) != nil:
		return fmt.Errorf("%s does not answer as cdmigw does; check --server and CDMIGW_SERVER", c.options.Server)
	}
	return nil
}

// open returns a response that is a success.
func (c *Client) open(ctx context.Context, r request, body []byte) (*http.Response, error) {
	out, err := http.NewRequestWithContext(ctx, r.method, c.options.Server+r.target, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	maps.Copy(out.Header, r.header)
	if c.options.Token != "" {
		out.Header.Set("Authorization", "Bearer "+c.options.Token)
	} else if c.options.User != "" {
		out.SetBasicAuth(c.options.User, c.options.Password)
	}
	response, err := c.http.Do(out)
	if errors.Is(err, context.Canceled) {
		return nil, context.Canceled
	}
	if err != nil {
		return nil, c.unreachable(err)
	}
	if c.reached = true; response.StatusCode >= http.StatusMultipleChoices {
		defer response.Body.Close()
		return nil, c.refused(response)
	}
	return response, nil
}
