// Package embedded runs a JetStream server inside the process. It opens no port,
// and syncs each write to disk before it acknowledges it.
package embedded

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gofrs/flock"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

const (
	maxPayload = 8 << 20

	// maxStore leaves the disk as the only bound. The server's own choice is three
	// quarters of the space it finds at start, which on a disk that others have
	// filled is less than it already holds, and then it refuses every write.
	maxStore = 1 << 60

	// maxPending is how far replies may run ahead of their reader. All queues share
	// a connection, and the server drops one that passes this figure.
	maxPending = 1 << 30

	// patience replaces timeouts that are meant for networks. A pipe inside the
	// process cannot break, but the whole process can be paused.
	patience = 24 * time.Hour
)

// Server is a server that has its data directory to itself. After a write fails, as on
// a full disk, it stops, and starts again by itself once the disk has room.
type Server struct {
	dataDir string
	logger  *slog.Logger
	// nats is nil while the server is stopped.
	nats atomic.Pointer[server.Server]
	door door
	// failed is signalled when a stream takes no more writes.
	failed chan struct{}
	close  func() error
}

// Start locks dataDir, creating it if need be, and returns once every stream under
// dataDir/jetstream is recovered. A nil logger stands for slog.Default.
func Start(dataDir string, logger *slog.Logger) (*Server, error) {
	if logger == nil {
		logger = slog.Default()
	}
	lock, err := lockDirectory(dataDir)
	if err != nil {
		return nil, err
	}
	s := &Server{dataDir: dataDir, logger: logger.With("component", "embedded"), failed: make(chan struct{}, 1)}
	s.door.mayPurge = s.mayPurge
	if err := s.run(); err != nil {
		err = fmt.Errorf("start the embedded JetStream in %s: %w", dataDir, err)
		return nil, errors.Join(err, lock.Unlock())
	}
	closing := make(chan struct{})
	var supervising sync.WaitGroup
	supervising.Go(func() { s.supervise(closing) })
	s.close = sync.OnceValue(func() error {
		close(closing)
		supervising.Wait()
		s.stop()
		return lock.Unlock()
	})
	return s, nil
}

func lockDirectory(dataDir string) (*flock.Flock, error) {
	if dataDir == "" {
		return nil, errors.New("the data directory has no name; give one")
	}
	// The inner directory keeps the messages private when dataDir already exists.
	if err := os.MkdirAll(filepath.Join(dataDir, server.JetStreamStoreDir), 0o700); err != nil {
		return nil, fmt.Errorf("create the data directory %s: %w", dataDir, err)
	}
	lock := flock.New(filepath.Join(dataDir, "lock"))
	locked, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("lock the data directory %s: %w", dataDir, err)
	}
	if !locked {
		return nil, fmt.Errorf("the data directory %s is in use by another cdmigw; stop that one or choose another directory", dataDir)
	}
	return lock, nil
}

func (s *Server) run() error {
	if err := checkRoom(s.dataDir); err != nil {
		return err
	}
	running, err := server.NewServer(&server.Options{
		ServerName:        "cdmigw",
		DontListen:        true,
		NoSigs:            true,
		JetStream:         true,
		StoreDir:          s.dataDir,
		SyncAlways:        true,
		JetStreamMaxStore: maxStore,
		MaxPayload:        maxPayload,
		MaxPending:        maxPending,
		WriteDeadline:     patience,
		PingInterval:      patience,
	})
	if err != nil {
		return err
	}
	// A failure from here on is the new server's.
	select {
	case <-s.failed:
	default:
	}
	log := &serverLog{logger: s.logger, fail: s.fail}
	running.SetLogger(log, false, false)
	running.Start()
	err = log.fatal()
	if err == nil && (!running.ReadyForConnections(time.Minute) || !running.JetStreamEnabled()) {
		err = errors.New("the server did not become ready; the log has the cause")
	}
	if err != nil {
		running.Shutdown()
		running.WaitForShutdown()
		return err
	}
	s.nats.Store(running)
	s.door.open(running)
	return nil
}

func (s *Server) stop() {
	s.door.shut()
	if running := s.nats.Swap(nil); running != nil {
		running.Shutdown()
		running.WaitForShutdown()
	}
}

// Connect opens a connection inside the process. The caller closes it.
func (s *Server) Connect(name string) (*nats.Conn, error) {
	conn, err := nats.Connect("",
		nats.InProcessServer(&s.door),
		nats.Name(name),
		nats.Timeout(time.Minute),
		nats.PingInterval(patience),
		nats.FlusherTimeout(patience),
		nats.MaxReconnects(-1),
		nats.ReconnectWait(100*time.Millisecond),
		nats.ReconnectBufSize(-1),
	)
	if err != nil {
		return nil, fmt.Errorf("connect to the embedded JetStream: %w", err)
	}
	return conn, nil
}

// Close stops the server and unlocks the directory. Close the connections first.
// Repeating it is harmless.
func (s *Server) Close() error { return s.close() }
