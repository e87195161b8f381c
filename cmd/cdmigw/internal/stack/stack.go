// Package stack puts a gateway together from a configuration. It is the one place
// that names concrete drivers.
package stack

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/adapters/jetstream"
	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/gateway"
	"github.com/cdmigw/cdmigw/internal/embedded"
)

// closeTimeout is how long the queues get to hand their holds back.
const closeTimeout = 10 * time.Second

// Stack is a gateway with all that it stands on.
type Stack struct {
	Gateway  *gateway.Gateway
	Embedded *embedded.Server
	Backends map[string]adapters.Driver

	closers []func()
}

// Start opens the data directory and the backends, whether or not those are up.
func Start(ctx context.Context, config configs.Config, logger *slog.Logger) (*Stack, error) {
	s := new(Stack)
	if err := s.start(ctx, config, logger); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Stack) start(ctx context.Context, config configs.Config, logger *slog.Logger) (err error) {
	if s.Embedded, err = embedded.Start(config.DataDir, logger); err != nil {
		return err
	}
	s.atClose(func() { _ = s.Embedded.Close() })
	// Two connections, so that a long read of a queue does not hold up the index.
	index, err := s.Embedded.Connect("index")
	if err != nil {
		return err
	}
	s.atClose(index.Close)
	queues, err := s.Embedded.Connect("queues")
	if err != nil {
		return err
	}
	s.atClose(queues.Close)

	if s.Backends, err = Drivers(ctx, config, logger); err != nil {
		return err
	}
	s.atClose(func() { CloseDrivers(s.Backends) })
	driver, err := jetstream.New(jetstream.Options{Conn: queues, Logger: logger.With("backend", configs.Embedded)})
	if err != nil {
		return fmt.Errorf("the embedded backend: %w", err)
	}
	s.Backends[configs.Embedded] = driver

	if s.Gateway, err = gateway.Open(ctx, gateway.Options{Config: config, Index: index, Backends: s.Backends, Logger: logger}); err != nil {
		return err
	}
	s.atClose(func() {
		ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
		defer cancel()
		s.Gateway.Close(ctx)
	})
	return nil
}

func (s *Stack) atClose(closer func()) { s.closers = append(s.closers, closer) }

// Close stops the parts, the last that started first.
func (s *Stack) Close() {
	for _, closer := range slices.Backward(s.closers) {
		closer()
	}
}
