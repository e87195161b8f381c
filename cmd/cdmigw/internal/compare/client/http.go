package client

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"strconv"

	"github.com/go-json-experiment/json"
)

// connection speaks HTTP/1.1 to the gateway, one request at a time. It does without
// the pool and the goroutines of net/http's client, which would take processor time
// from the gateway.
type connection struct {
	socket  net.Conn
	replies *bufio.Reader
	release func() bool
	host    string
	request []byte
	// body is that of the latest response.
	body bytes.Buffer
}

// StatusError is an answer that was not a success.
type StatusError struct {
	Status int
	Detail string
}

func (e *StatusError) Error() string {
	return fmt.Sprintf("the gateway answered %d: %s", e.Status, e.Detail)
}

func dial(ctx context.Context, address string) (*connection, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return &connection{
		socket: socket, replies: bufio.NewReader(socket), host: address,
		release: context.AfterFunc(ctx, func() { _ = socket.Close() }),
	}, nil
}

// do sends a request. Each line of headers ends with CRLF.
func (c *connection) do(method, target, headers string, body []byte) (http.Header, error) {
	r := c.request[:0]
	for _, text := range [...]string{method, " ", target, " HTTP/1.1\r\nHost: ", c.host, "\r\n", headers, "Content-Length: "} {
		r = append(r, text...)
	}
	c.request = append(append(strconv.AppendInt(r, int64(len(body)), 10), "\r\n\r\n"...), body...)
	if _, err := c.socket.Write(c.request); err != nil {
		return nil, err
	}
	response, err := http.ReadResponse(c.replies, nil)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	c.body.Reset()
	if _, err := c.body.ReadFrom(response.Body); err != nil {
		return nil, err
	}
	if response.StatusCode/100 != 2 {
		var problem struct {
			Detail string `json:"detail"`
		}
		_ = json.Unmarshal(c.body.Bytes(), &problem)
		return nil, &StatusError{response.StatusCode, cmp.Or(problem.Detail, http.StatusText(response.StatusCode))}
	}
	return response.Header, nil
}

func (c *connection) Close() {
	c.release()
	_ = c.socket.Close()
}
