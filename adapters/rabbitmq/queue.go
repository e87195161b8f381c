package rabbitmq

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
)

// queue is an open queue. It costs the broker nothing until it receives.
type queue struct {
	driver *driver
	broker *broker
	ref    adapters.Ref

	// receiving keeps a Receive behind one that its caller gave up on.
	receiving sync.Mutex
	// settling does the same for Ack and Release.
	settling sync.Mutex
	lost     chan struct{}

	mu    sync.Mutex
	lease *lease // nil unless the queue holds or receives
	ended error  // errLost or errClosed
}

func newQueue(d *driver, ref adapters.Ref) *queue {
	return &queue{driver: d, broker: d.broker, ref: ref, lost: make(chan struct{})}
}

func (q *queue) Traits() adapters.Traits { return q.driver.Traits() }

func (q *queue) Lost() <-chan struct{} { return q.lost }

func (q *queue) Check(m adapters.Message) error {
	_, err := q.driver.prepare(m, q.ref.Foreign)
	return err
}

func (q *queue) Depth(ctx context.Context) (adapters.Depth, error) {
	ready, err := ask(ctx, q.broker, func(ch *channel) (int, error) { return countReady(ctx, ch, q.ref.Queue) })
	return adapters.Depth{Ready: uint64(ready)}, err
}

// leaderPatience is a little under the 250 ms after which the broker stops waiting
// for a quorum queue's leader, and reports no messages and no consumers.
const leaderPatience = 200 * time.Millisecond

// countReady counts a queue's ready messages, and doubts a zero that came slowly.
func countReady(ctx context.Context, ch *channel, queue string) (int, error) {
	for range 8 {
		began := time.Now()
		state, err := ch.look(queue)
		took := time.Since(began)
		if err != nil || state.Messages > 0 || state.Consumers > 0 || took < leaderPatience {
			return state.Messages, err
		}
		// The network may be what is slow.
		began = time.Now()
		if err := ch.roundTrip(); err != nil || took-time.Since(began) < leaderPatience {
			return 0, err
		}
		if ctx.Err() != nil {
			break
		}
	}
	return 0, fmt.Errorf("%w: the queue's leader is too slow to count its messages", adapters.ErrUnavailable)
}

func (q *queue) Close() error {
	q.mu.Lock()
	l := q.lease
	q.ended = errClosed
	q.detach(l)
	q.mu.Unlock()
	if l == nil {
		return nil
	}
	// If the broker has stalled, the holds end when it wakes or the connection drops.
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	_ = detachedDo(ctx, func() error {
		l.close()
		return nil
	})
	return nil
}
