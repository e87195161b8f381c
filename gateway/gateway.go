// Package gateway serves the mapping layer over HTTP. It knows no broker.
package gateway

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/nats-io/nats.go"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/gateway/internal/auth"
	"github.com/cdmigw/cdmigw/gateway/internal/remote"
	"github.com/cdmigw/cdmigw/mapping"
)

// Options are what a Gateway is made from.
type Options struct {
	Config configs.Config
	// Index is a connection to the JetStream that stores the index.
	Index *nats.Conn
	// Backends has a driver for each backend of Config, and for the embedded one.
	Backends map[string]adapters.Driver
	Logger   *slog.Logger
}

// Gateway is an open namespace with its routes.
type Gateway struct {
	config  configs.Config
	logger  *slog.Logger
	service *mapping.Service
	remotes *remote.Client
	guard   *auth.Guard
	handler http.Handler
}

// Open loads the namespace. The caller owns the connection and the drivers, and
// closes them after the Gateway.
func Open(ctx context.Context, options Options) (*Gateway, error) {
	g := &Gateway{config: options.Config, logger: options.Logger}
	var err error
	if g.remotes, err = remote.New(g.config.Remotes, g.logger); err != nil {
		return nil, err
	}
	if g.service, err = mapping.Open(ctx, g.serviceOptions(options)); err != nil {
		return nil, err
	}
	if g.guard, err = auth.New(g.config, g.service.Secret(), g.logger); err != nil {
		g.service.Close(ctx)
		return nil, err
	}
	g.handler = g.routes()
	return g, nil
}

func (g *Gateway) serviceOptions(options Options) mapping.Options {
	c := g.config
	o := mapping.Options{
		Index:          options.Index,
		Backends:       options.Backends,
		DefaultBackend: c.DefaultBackend,
		Domains:        c.Domains,
		Enterprise:     uint32(c.CDMI.EnterpriseNumber),
		LockDuration:   c.LockDuration,
		KeyWindow:      c.IdempotencyWindow,
		Settle:         g.remotes.Settle,
		Logger:         g.logger,
		Limits: mapping.Limits{
			Values:        c.Limits.Values,
			ResponseBytes: int(c.Limits.ResponseBytes),
			ObjectBytes:   int(c.Limits.ObjectBytes),
			MetadataItems: c.Limits.MetadataItems,
			MetadataBytes: int(c.Limits.MetadataBytes),
			Depth:         c.Limits.Depth,
		},
	}
	for _, e := range c.Expose {
		exposure := mapping.Exposure{Names: e.Names(), Backend: e.Backend, Queue: e.Queue, Hold: e.Hold, Group: e.Group}
		if e.Prefix != nil {
			exposure.Prefix = *e.Prefix
		}
		o.Expose = append(o.Expose, exposure)
	}
	return o
}

// Close hands every hold back to its broker, and stops background work.
func (g *Gateway) Close(ctx context.Context) { g.service.Close(ctx) }
