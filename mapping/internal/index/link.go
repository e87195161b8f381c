package index

import (
	"context"
	"sync"
)

// link ends the calls under way when the connection breaks. Their answers are lost,
// and the client library would wait for them until its timeout.
type link struct {
	mu     sync.Mutex
	whole  context.Context
	cancel context.CancelFunc
}

func (l *link) renew() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cancel != nil {
		l.cancel()
	}
	l.whole, l.cancel = context.WithCancel(context.Background())
}

// during returns the context of one call.
func (l *link) during(ctx context.Context) (_ context.Context, done func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(l.whole, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}
