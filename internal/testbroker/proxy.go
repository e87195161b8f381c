package testbroker

import (
	"net"
	"net/url"
	"sync"
	"testing"
	"time"
)

// Link is a loopback TCP proxy that a test can break.
type Link struct {
	// URL is the target's URL with the proxy's address.
	URL string

	t               testing.TB
	address, target string
	running         sync.WaitGroup

	mu       sync.Mutex
	changed  *sync.Cond
	listener net.Listener // nil while down
	stalled  bool
	dropping bool
	pipes    map[*pipe]struct{}
}

// pipe is one proxied connection.
type pipe struct {
	client, broker net.Conn
	lostBytes      bool
	// halfClosed says that only the broker still believes in the connection.
	halfClosed bool
}

// Proxy starts a Link to the host and port of targetURL, until the test ends.
func Proxy(t testing.TB, targetURL string) *Link {
	t.Helper()
	u, err := url.Parse(targetURL)
	if err != nil || u.Port() == "" {
		t.Fatal("Proxy needs a URL with a host and a port")
	}
	l := &Link{t: t, address: loopback(FreePort(t)), target: u.Host, pipes: map[*pipe]struct{}{}}
	l.changed = sync.NewCond(&l.mu)
	u.Host = l.address
	l.URL = u.String()
	l.Up()
	t.Cleanup(func() {
		l.Down()
		l.running.Wait()
	})
	return l
}

// Down cuts every connection and refuses new ones.
func (l *Link) Down() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.listener != nil {
		_ = l.listener.Close()
		l.listener = nil
	}
	l.stalled, l.dropping = false, false
	for p := range l.pipes {
		l.cut(p)
	}
}

// Up ends every fault. It cuts the connections that lost a reply, since no
// protocol can go on past a hole in the stream.
func (l *Link) Up() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stalled, l.dropping = false, false
	l.changed.Broadcast()
	for p := range l.pipes {
		if p.lostBytes || p.halfClosed {
			l.cut(p)
		}
	}
	if l.listener != nil {
		return
	}
	listener, err := net.Listen("tcp", l.address)
	// A child that another test is starting has the old socket until it runs its program.
	for deadline := time.Now().Add(patience); err != nil && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond)
		listener, err = net.Listen("tcp", l.address)
	}
	if err != nil {
		l.t.Errorf("the proxy cannot listen: %v", err)
		return
	}
	l.listener = listener
	l.running.Go(func() { l.accept(listener) })
}

// Stall holds back all bytes, in both directions, until Up delivers them.
func (l *Link) Stall() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stalled = true
}

// DropReplies passes requests on and discards what the broker sends, until Down or Up.
func (l *Link) DropReplies() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stalled, l.dropping = false, true
	l.changed.Broadcast()
}

// HalfClose ends each open connection for its client, and leaves it open and silent
// for the broker until Down or Up. New connections work.
func (l *Link) HalfClose() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for p := range l.pipes {
		p.halfClosed = true
		_ = p.client.(*net.TCPConn).CloseWrite()
	}
}

// Connections counts the connections that are open now.
func (l *Link) Connections() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.pipes)
}

func (l *Link) accept(listener net.Listener) {
	for {
		client, err := listener.Accept()
		if err != nil {
			return
		}
		broker, err := net.Dial("tcp", l.target)
		if err != nil {
			_ = client.Close()
			continue
		}
		p := &pipe{client: client, broker: broker}
		l.mu.Lock()
		l.pipes[p] = struct{}{}
		if l.listener != listener {
			l.cut(p)
		}
		l.mu.Unlock()
		l.running.Go(func() { l.forward(p, client, broker) })
		l.running.Go(func() { l.forward(p, broker, client) })
	}
}

func (l *Link) forward(p *pipe, from, to net.Conn) {
	buffer := make([]byte, 64<<10)
	for {
		n, err := from.Read(buffer)
		if l.passes(p, from) && n > 0 {
			_, err = to.Write(buffer[:n])
		}
		if err != nil {
			l.mu.Lock()
			if !p.halfClosed || from == p.broker {
				l.cut(p)
			}
			l.mu.Unlock()
			return
		}
	}
}

// passes waits out a stall, and says whether what was just read goes on.
func (l *Link) passes(p *pipe, from net.Conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.stalled {
		l.changed.Wait()
	}
	if l.dropping && from == p.broker {
		p.lostBytes = true
		return false
	}
	return !p.halfClosed
}

// cut needs l.mu.
func (l *Link) cut(p *pipe) {
	_ = p.client.Close()
	_ = p.broker.Close()
	delete(l.pipes, p)
	l.changed.Broadcast()
}
