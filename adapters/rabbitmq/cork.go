package rabbitmq

import (
	"net"
	"sync"
)

// corkBytes is small, so that the broker starts on a batch before its end is written.
const corkBytes = 8 << 10

// corkedSocket joins the writes of a batch. The library flushes after each message,
// and those system calls would be a third of the gateway's work.
type corkedSocket struct {
	net.Conn

	mu      sync.Mutex
	corks   int
	pending []byte
}

// cork holds small writes back until uncork, which must follow without waiting for
// the broker.
func (s *corkedSocket) cork() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.corks++
}

func (s *corkedSocket) uncork() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.corks--
	// A failure closes the socket, by which the library learns of it.
	_ = s.flush()
}

func (s *corkedSocket) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.corks == 0 {
		return s.Conn.Write(p)
	}
	if s.pending = append(s.pending, p...); len(s.pending) < corkBytes {
		return len(p), nil
	}
	return len(p), s.flush()
}

func (s *corkedSocket) flush() error {
	if len(s.pending) == 0 {
		return nil
	}
	_, err := s.Conn.Write(s.pending)
	if s.pending = s.pending[:0]; err != nil {
		_ = s.Close()
	}
	return err
}
