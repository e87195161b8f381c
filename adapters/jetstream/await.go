package jetstream

import (
	"context"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	// awaitFor bounds a wait, for messages that reach the stream by another subject.
	awaitFor = 20 * time.Second
	// storeWithin is how long the stream gets to store a message that was heard.
	storeWithin = time.Second
)

// Await listens on the stream's subject. A consumer would do too, but making and
// deleting one for each wait writes to the server's disk.
func (l *streamLog) Await(ctx context.Context, after uint64) error {
	s, err := l.link.session()
	if err != nil {
		return err
	}
	heard := make(chan struct{}, 1)
	stop, err := s.listen(ctx, subjectPrefix+l.name, heard)
	if err != nil {
		return err
	}
	defer stop()

	timer := time.NewTimer(awaitFor)
	defer timer.Stop()
	// A subscriber hears of a message before the stream has stored it.
	for pause := time.Duration(0); pause < storeWithin; {
		if state, err := l.State(ctx); err != nil || state.Last != after {
			return err
		}
		if pause > 0 {
			timer.Reset(pause)
		}
		select {
		case <-heard:
			pause = max(pause, 200*time.Microsecond)
		case <-timer.C:
			if pause *= 2; pause == 0 {
				return nil
			}
		case <-s.ctx.Done():
			return context.Cause(s.ctx)
		case <-ctx.Done():
			return classify(ctx.Err())
		}
	}
	return nil
}

// listen signals the first message on a subject.
func (s *session) listen(ctx context.Context, subject string, heard chan<- struct{}) (stop func(), err error) {
	var subscription *nats.Subscription
	subscribe := func() {
		// If this fails the connection is gone, which the caller learns from s.ctx.
		subscription, _ = s.conn.Subscribe(subject, func(*nats.Msg) {
			select {
			case heard <- struct{}{}:
			default:
			}
		})
		_ = subscription.AutoUnsubscribe(1)
	}
	select {
	case s.jobs <- subscribe:
	case <-s.ctx.Done():
		return nil, context.Cause(s.ctx)
	case <-ctx.Done():
		return nil, classify(ctx.Err())
	}
	return func() {
		go func() {
			select {
			case s.jobs <- func() { _ = subscription.Unsubscribe() }:
			case <-s.ctx.Done():
			}
		}()
	}, nil
}
