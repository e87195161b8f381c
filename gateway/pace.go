package gateway

import (
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"time"
)

const (
	// stallTimeout is how long a client may send nothing of a body, or take nothing
	// of a response. A request as a whole has no limit, so long polls and large
	// transfers work.
	stallTimeout = 30 * time.Second
	// timePerByte is the slowest average at which a body may come: 1 kB a second.
	timePerByte = time.Millisecond
)

// paceBodies cuts off request bodies that stall or trickle.
func paceBodies(next http.Handler, stall time.Duration) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength == 0 {
			next.ServeHTTP(w, r)
			return
		}
		// The server looks at the type of its own request's body, so that one stays.
		paced := &struct {
			request http.Request
			body    pacedBody
		}{*r, pacedBody{ReadCloser: r.Body, control: *http.NewResponseController(w), stall: stall, credit: stall}}
		paced.request.Body = &paced.body
		// This deadline is for the server, which drains a body that no handler read.
		_ = paced.body.control.SetReadDeadline(time.Now().Add(stall))
		next.ServeHTTP(w, &paced.request)
	})
}

type pacedBody struct {
	io.ReadCloser
	control http.ResponseController
	stall   time.Duration
	// credit is how long the next read may wait. Waiting spends it, and bytes earn it.
	credit time.Duration
	ended  bool
}

func (b *pacedBody) Read(p []byte) (int, error) {
	// At the body's end the server lifts the deadline, and watches the connection
	// for a hang-up. Another deadline would then cancel the request.
	if b.ended {
		return b.ReadCloser.Read(p)
	}
	start := time.Now()
	_ = b.control.SetReadDeadline(start.Add(b.credit))
	n, err := b.ReadCloser.Read(p)
	b.credit, b.ended = min(b.stall, b.credit-time.Since(start)+time.Duration(n)*timePerByte), err != nil
	return n, err
}

// pacedListener cuts off clients that stop reading. It works on the connection,
// since the server writes the end of a response after the handler has returned.
type pacedListener struct {
	net.Listener
	stall time.Duration
}

func (l pacedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &pacedConn{conn, l.stall}, nil
}

type pacedConn struct {
	net.Conn
	stall time.Duration
}

func (c *pacedConn) Write(p []byte) (written int, err error) {
	for {
		_ = c.SetWriteDeadline(time.Now().Add(c.stall))
		n, err := c.Conn.Write(p[written:])
		if written += n; n == 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			return written, err
		}
	}
}

// CloseWrite lets the server deliver a refusal to a client that is still sending.
func (c *pacedConn) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}
