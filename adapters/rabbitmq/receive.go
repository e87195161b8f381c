package rabbitmq

import (
	"context"
	"errors"
	"math"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/cdmigw/cdmigw/adapters"
)

// receiveGrace is how long a Receive whose context has ended waits for the broker,
// so that it can return what it has taken.
const receiveGrace = time.Second

type received struct {
	deliveries []adapters.Delivery
	err        error
}

func (q *queue) Receive(ctx context.Context, limit int, wait time.Duration) ([]adapters.Delivery, error) {
	if err := ctx.Err(); err != nil || limit <= 0 {
		return nil, classify(err)
	}
	result, abandoned := make(chan received), make(chan struct{})
	go func() {
		q.receiving.Lock()
		defer q.receiving.Unlock()
		l, r := q.receive(ctx, min(limit, math.MaxUint16), time.Now().Add(wait))
		select {
		case result <- r:
		case <-abandoned:
			if len(r.deliveries) > 0 {
				q.lose(l)
			}
		}
	}()
	select {
	case r := <-result:
		return r.deliveries, r.err
	case <-ctx.Done():
	}
	select {
	case r := <-result:
		return r.deliveries, r.err
	case <-time.After(receiveGrace):
		close(abandoned)
		return nil, classify(ctx.Err())
	}
}

func (q *queue) receive(ctx context.Context, limit int, until time.Time) (*lease, received) {
	l, err := q.borrow(ctx)
	if err != nil {
		return nil, received{err: classify(err)}
	}
	defer q.giveBack(l)

	natives, err := q.takeReady(ctx, l, limit)
	if err == nil && len(natives) == 0 && time.Now().Before(until) && ctx.Err() == nil {
		natives, err = q.awaitOne(ctx, l, until)
		if err == nil && len(natives) == 1 && limit > 1 {
			var more []amqp.Delivery
			more, err = q.takeReady(ctx, l, limit-1)
			natives = append(natives, more...)
		}
	}
	if err != nil && l.IsClosed() {
		return l, received{err: q.explain(ctx, err)}
	}
	if len(natives) == 0 {
		if err == nil {
			err = ctx.Err()
		}
		return l, received{err: classify(err)}
	}
	deliveries, lapsed := q.record(l, natives)
	return l, received{deliveries, classify(errors.Join(err, lapsed))}
}

// explain finds out why a channel closed. The broker gives no reason when it
// cancels the consumers of a deleted queue.
func (q *queue) explain(ctx context.Context, err error) error {
	q.mu.Lock()
	ended := q.ended
	q.mu.Unlock()
	if errors.Is(ended, errClosed) {
		return ended
	}
	if errors.Is(err, amqp.ErrClosed) {
		if _, missing := q.Depth(ctx); errors.Is(missing, adapters.ErrNoQueue) {
			return missing
		}
	}
	return classify(err)
}
