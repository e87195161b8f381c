package embedded

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
)

const (
	// room is what the disk must take before the server starts. One that recovers its
	// streams on a full disk can come up without some of them.
	room = 1 << 20
	// purgeRoom is less, so that a server which has started can delete.
	purgeRoom = room / 2
)

var (
	purgeRequest = []byte("$JS.API.STREAM.PURGE.")
	errNoRoom    = errors.New("the disk is full")
)

func checkRoom(dataDir string) error {
	path := filepath.Join(dataDir, "room")
	if err := errors.Join(os.WriteFile(path, make([]byte, room), 0o600), os.RemoveAll(path)); err != nil {
		return fmt.Errorf("the disk must have 1 MiB free: %w", err)
	}
	return nil
}

// guardedPipe lets no purge reach a server whose disk is about full. A purge that cannot
// write its tombstones takes a lock that it already has (nats-server 2.15.3), and then
// neither its stream nor a shutdown of the server ever goes on.
type guardedPipe struct {
	net.Conn
	// mayPurge stops the server if it reports false.
	mayPurge func() bool
}

// Write gets whole requests from the client library.
func (p *guardedPipe) Write(data []byte) (int, error) {
	if bytes.Contains(data, purgeRequest) && !p.mayPurge() {
		return 0, errNoRoom
	}
	return p.Conn.Write(data)
}

func (s *Server) mayPurge() bool {
	if free, known := freeBytes(s.dataDir); known && free < purgeRoom {
		s.fail()
		return false
	}
	return true
}
