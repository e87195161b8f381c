package gateway

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cdmigw/cdmigw/configs"
)

// pipes is a listener without sockets, so that tests can run on a fake clock.
type pipes chan net.Conn

func (p pipes) Accept() (net.Conn, error) {
	if conn, ok := <-p; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}
func (p pipes) Close() error { close(p); return nil }
func (pipes) Addr() net.Addr { return &net.TCPAddr{} }

// post starts a request with a body of a length, and returns the client's end.
func post(t *testing.T, length int, handler http.HandlerFunc) net.Conn {
	listener := make(pipes)
	server := &http.Server{Handler: paceBodies(handler, stallTimeout), ReadHeaderTimeout: time.Second}
	go func() { _ = server.Serve(pacedListener{listener, stallTimeout}) }()
	client, conn := net.Pipe()
	listener <- conn
	t.Cleanup(func() { _, _ = client.Close(), server.Close() })
	fmt.Fprintf(client, "POST / HTTP/1.1\r\nHost: h\r\nContent-Length: %d\r\n\r\n", length)
	return client
}

func status(t *testing.T, client net.Conn) int {
	response, err := http.ReadResponse(bufio.NewReader(client), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return response.StatusCode
}

func TestBodiesMustMakeProgress(t *testing.T) {
	longPoll := func(w http.ResponseWriter, r *http.Request) {
		if _, err := io.ReadAll(r.Body); err != nil {
			w.WriteHeader(http.StatusRequestTimeout)
			return
		}
		_, _ = io.ReadAll(r.Body)
		select {
		case <-r.Context().Done():
			w.WriteHeader(http.StatusServiceUnavailable)
		case <-time.After(2 * time.Minute):
		}
	}
	for name, c := range map[string]struct{ pieces, sent, bytes, want int }{
		"none": {0, 0, 0, 200}, "steady": {20, 20, 20_000, 200}, "stalled": {20, 10, 20_000, 408}, "trickle": {20, 20, 1, 408},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				client := post(t, c.pieces*c.bytes, longPoll)
				go func() {
					for range c.sent {
						select {
						case <-t.Context().Done():
							return
						case <-time.After(10 * time.Second):
							fmt.Fprint(client, strings.Repeat("x", c.bytes))
						}
					}
				}()
				if got := status(t, client); got != c.want {
					t.Errorf("got %d, want %d", got, c.want)
				}
			})
		})
	}
}

func TestUnreadBodyDoesNotHoldUpTheAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if got := status(t, post(t, 10, http.NotFound)); got != http.StatusNotFound {
			t.Errorf("got %d", got)
		}
	})
}

func TestResponsesMustMakeProgress(t *testing.T) {
	for pieces, complete := range map[int]bool{3: false, 11: true} {
		synctest.Test(t, func(t *testing.T) {
			written := make(chan error, 1)
			client := post(t, 0, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Content-Length", "1000000")
				_, err := w.Write(make([]byte, 1_000_000))
				written <- err
			})
			for range pieces {
				time.Sleep(20 * time.Second)
				_ = client.SetReadDeadline(time.Now().Add(time.Second))
				_, _ = io.CopyN(io.Discard, client, 91_000)
			}
			if err := <-written; (err == nil) != complete {
				t.Errorf("with %d pieces read, the write ended with %v", pieces, err)
			}
		})
	}
}

func TestListenWithoutUsers(t *testing.T) {
	for address, allowed := range map[string]bool{
		"127.0.0.1:0": true, "localhost:0": true, "Queues.LocalHost.:0": true, ":0": false, "0.0.0.0:0": false, "[::]:0": false,
	} {
		listener, err := Listen(configs.Config{Listen: address})
		if (err == nil) != allowed {
			t.Errorf("%s: got %v", address, err)
		}
		if err == nil {
			_ = listener.Close()
		}
	}
}
