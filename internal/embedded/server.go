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

// Server is a running server that has its data directory to itself.
type Server struct {
	nats  *server.Server
	close func() error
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
	running, err := run(dataDir, logger)
	if err != nil {
		err = fmt.Errorf("start the embedded JetStream in %s: %w", dataDir, err)
		return nil, errors.Join(err, lock.Unlock())
	}
	return &Server{nats: running, close: sync.OnceValue(func() error {
		running.Shutdown()
		running.WaitForShutdown()
		return lock.Unlock()
	})}, nil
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

func run(dataDir string, logger *slog.Logger) (*server.Server, error) {
	running, err := server.NewServer(&server.Options{
		ServerName:        "cdmigw",
		DontListen:        true,
		NoSigs:            true,
		JetStream:         true,
		StoreDir:          dataDir,
		SyncAlways:        true,
		JetStreamMaxStore: maxStore,
		MaxPayload:        maxPayload,
		MaxPending:        maxPending,
		WriteDeadline:     patience,
		PingInterval:      patience,
	})
	if err != nil {
		return nil, err
	}
	log := &serverLog{logger: logger.With("component", "embedded")}
	running.SetLogger(log, false, false)
	running.Start()
	err = log.fatal()
	if err == nil && (!running.ReadyForConnections(time.Minute) || !running.JetStreamEnabled()) {
		err = errors.New("the server did not become ready; the log has the cause")
	}
	if err != nil {
		running.Shutdown()
		running.WaitForShutdown()
		return nil, err
	}
	return running, nil
}

// Connect opens a connection inside the process. The caller closes it.
func (s *Server) Connect(name string) (*nats.Conn, error) {
	if !s.nats.Running() {
		return nil, errors.New("connect to the embedded JetStream: it has stopped")
	}
	conn, err := nats.Connect("",
		nats.InProcessServer(s.nats),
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
