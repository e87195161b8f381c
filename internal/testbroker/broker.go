package testbroker

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"
)

// startTimeout allows for a machine that is busy compiling other packages.
const startTimeout = 3 * time.Minute

// Broker is a running broker. One that the environment named has only its URLs:
// it cannot be killed, paused or controlled.
type Broker struct {
	// URL is what a client connects to, with any credentials.
	URL string
	// ManagementURL is RabbitMQ's HTTP API, with credentials, or empty.
	ManagementURL string

	dir     string
	command []string
	env     []string
	ready   func() bool
	ctl     []string
	epmd    *process

	mu     sync.Mutex
	server *process
}

// launch starts a broker that prepare describes, in a directory of its own.
func launch(prepare func(*Broker) error) (*Broker, error) {
	var err error
	// Another process can take a free port before the broker binds it.
	for range 3 {
		b := &Broker{}
		if b.dir, err = os.MkdirTemp("", "cdmigw-broker-"); err != nil {
			return nil, err
		}
		if err = prepare(b); err == nil {
			err = b.start()
		}
		if err == nil {
			return b, nil
		}
		b.remove()
		if !errors.Is(err, errExited) {
			break
		}
	}
	return nil, err
}

func (b *Broker) start() error {
	server, err := startProcess(b.command, b.env, b.dir)
	if err != nil {
		return err
	}
	b.mu.Lock()
	b.server = server
	b.mu.Unlock()
	return server.await(b.ready)
}

func (b *Broker) process() *process {
	if b.dir == "" {
		panic("testbroker: a broker from the environment cannot be controlled; start a private one")
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.server
}

// Kill ends the broker as kill -9 does, and returns once it is gone.
//
// RabbitMQ 3.10 loses the messages of a quorum queue made in the second before,
// unless Ctl(t, "eval", "ok = dets:sync(ra_directory_reverse).") came between.
func (b *Broker) Kill() { b.process().kill() }

// Restart kills the broker if it runs, and starts it on the same ports and data.
// The SQS emulators keep no data.
func (b *Broker) Restart(t testing.TB) {
	t.Helper()
	b.Kill()
	if err := b.start(); err != nil {
		t.Fatal(err)
	}
}

// Pause freezes the broker with its connections open.
func (b *Broker) Pause() { pause(b.process().cmd.Process) }

// Resume undoes Pause.
func (b *Broker) Resume() { resume(b.process().cmd.Process) }

func (b *Broker) remove() {
	b.Kill()
	b.epmd.kill()
	if err := os.RemoveAll(b.dir); err != nil {
		fmt.Fprintln(os.Stderr, "testbroker:", err)
	}
}

func (b *Broker) path(name string) string { return filepath.Join(b.dir, name) }

func (b *Broker) write(name, text string) error {
	return os.WriteFile(b.path(name), []byte(text), 0o600)
}
