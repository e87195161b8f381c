package queue

import (
	"context"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
)

const (
	// watchFor is the longest poll that SQS allows.
	watchFor = 20 * time.Second
	// watchBlockedFor is shorter, as a hold may be what keeps a message from coming.
	watchBlockedFor = 2 * time.Second
)

// watcher is the one receive that waits outside the turn on behalf of all waiters.
// While it runs no other receive starts, or messages could be numbered out of order.
type watcher struct {
	cancel context.CancelFunc
	// done is closed when deliveries and err are set.
	done       chan struct{}
	deliveries []adapters.Delivery
	err        error
}

func (s *leasedStore) watch(wake func()) {
	if s.watcher != nil || s.q.engine.stopping.Err() != nil {
		return
	}
	wait := watchFor
	if s.traits.HoldsBlock && s.holds.len() > 0 {
		wait = watchBlockedFor
	}
	ctx, cancel := context.WithTimeout(s.q.engine.ctx, wait+brokerTimeout)
	w := &watcher{cancel: cancel, done: make(chan struct{})}
	s.watcher = w
	go func() {
		w.deliveries, w.err = s.broker.Receive(ctx, 1, wait)
		if ctx.Err() != nil {
			w.err = nil
		}
		cancel()
		close(w.done)
		if w.err != nil {
			Pause(s.q.engine.stopping, time.Second/4)
		}
		s.q.turn <- struct{}{}
		if s.p.store == store(s) && s.watcher == w {
			// An error shows again in the attempt of the waiter that is woken.
			_, _ = s.collectWatched(0)
		}
		s.q.rouseFollower(s.p)
		s.q.release()
		wake()
	}()
}

// collectWatched adopts what the watcher received, waiting a while for it to end.
func (s *leasedStore) collectWatched(wait time.Duration) (int, error) {
	w := s.watcher
	if wait > 0 {
		timer := time.NewTimer(wait)
		defer timer.Stop()
		select {
		case <-w.done:
		case <-timer.C:
		}
	}
	select {
	case <-w.done:
	default:
		return 0, nil
	}
	s.watcher = nil
	return s.received(w.deliveries, w.err)
}

func (s *leasedStore) unwatch() {
	if s.watcher != nil {
		s.watcher.cancel()
	}
}
