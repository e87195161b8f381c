// Package stack puts a gateway together from a configuration. It is the one place
// that names concrete drivers.
package stack

import (
	"context"
	"log/slog"
	"maps"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/gateway"
)

// closeTimeout is how long the queues get to hand their holds back.
const closeTimeout = 10 * time.Second

// Stack is a gateway with all that it stands on.
type Stack struct {
	*Storage
	Gateway  *gateway.Gateway
	Backends map[string]adapters.Driver

	requests sqsRequests
}

// Start opens the storage and the backends, whether or not those are up.
func Start(ctx context.Context, config configs.Config, logger *slog.Logger) (*Stack, error) {
	storage, err := OpenStorage(config, logger)
	if err != nil {
		return nil, err
	}
	s := &Stack{Storage: storage}
	if err := s.start(ctx, config, logger); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Stack) start(ctx context.Context, config configs.Config, logger *slog.Logger) (err error) {
	external, err := countedDrivers(ctx, config, &s.requests, logger)
	if err != nil {
		return err
	}
	s.atClose(func() { CloseDrivers(external) })
	s.Backends = maps.Clone(external)
	s.Backends[configs.Embedded] = s.Driver

	options := gateway.Options{
		Config: config, Index: s.Index, Backends: s.Backends, Logger: logger, Collectors: []prometheus.Collector{&s.requests},
	}
	if s.Gateway, err = gateway.Open(ctx, options); err != nil {
		return err
	}
	s.atClose(func() {
		ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
		defer cancel()
		s.Gateway.Close(ctx)
	})
	return nil
}
