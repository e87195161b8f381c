package embedded

import (
	"errors"
	"net"
	"sync"

	"github.com/nats-io/nats-server/v2/server"
)

// door is how connections reach the server that runs now.
type door struct {
	mayPurge func() bool

	mu sync.Mutex
	// server is nil while the door is shut.
	server *server.Server
	pipes  []net.Conn
}

// InProcessConn is what the client library dials.
func (d *door) InProcessConn() (net.Conn, error) {
	d.mu.Lock()
	to := d.server
	d.mu.Unlock()
	if to == nil {
		return nil, errStopped
	}
	// This takes the server's locks, whose holder may be in shut.
	pipe, err := to.InProcessConn()
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.server != to {
		return nil, errors.Join(errStopped, pipe.Close())
	}
	d.pipes = append(d.pipes, pipe)
	return &guardedPipe{pipe, d.mayPurge}, nil
}

var errStopped = errors.New("it has stopped")

func (d *door) open(to *server.Server) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.server = to
}

// shut cuts every connection and refuses new ones. It takes none of the server's locks.
func (d *door) shut() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, pipe := range d.pipes {
		_ = pipe.Close()
	}
	d.server, d.pipes = nil, nil
}
