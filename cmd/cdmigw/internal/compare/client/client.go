// Package client reaches scratch queues in the two ways that are compared: through
// the gateway over HTTP, and through each broker's own client library.
package client

import (
	"context"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare/load"
)

// Queue is a scratch queue that is open.
type Queue interface {
	load.Queue
	// Close ends its connection. It can be called at any time, and again.
	Close()
}

// Native opens a broker's queue with the broker's own client.
type Native func(ctx context.Context, name string) (Queue, error)
