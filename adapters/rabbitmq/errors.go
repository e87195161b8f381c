package rabbitmq

import (
	"context"
	"errors"
	"fmt"
	"strings"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/cdmigw/cdmigw/adapters"
)

var (
	errClosed = fmt.Errorf("%w: the driver or the queue is closed", adapters.ErrUnavailable)
	errLost   = fmt.Errorf("%w: RabbitMQ took back the held messages; open the queue again", adapters.ErrUnavailable)
)

var classes = []error{
	adapters.ErrUnavailable, adapters.ErrDenied, adapters.ErrNoQueue, adapters.ErrTooLarge, adapters.ErrRefused,
}

// classify wraps an error in its class, unless it has one.
func classify(err error) error {
	if err == nil {
		return nil
	}
	for _, class := range classes {
		if errors.Is(err, class) {
			return err
		}
	}
	native, ok := errors.AsType[*amqp.Error](err)
	if !ok {
		return fmt.Errorf("%w: %w", adapters.ErrUnavailable, err)
	}
	reason, _, _ := strings.Cut(native.Reason, " user '")
	if reason != native.Reason {
		reason += " the gateway's user"
	}
	return fmt.Errorf("%w: %s", classOf(native), reason)
}

func classOf(e *amqp.Error) error {
	says := func(text string) bool { return strings.Contains(e.Reason, text) }
	switch e.Code {
	case amqp.NotFound:
		// A queue that exists but whose node or process is down has this code too.
		if says("NOT_FOUND - no queue") {
			return adapters.ErrNoQueue
		}
	case amqp.AccessRefused:
		// The library gives ErrVhost for a connection cut at that step.
		if !errors.Is(e, amqp.ErrVhost) && !says("in exclusive use") {
			return adapters.ErrDenied
		}
	case amqp.NotAllowed:
		if !says("connection limit") && !says("reached the maximum") {
			return adapters.ErrDenied
		}
	case amqp.PreconditionFailed:
		if !says("delivery acknowledgement") {
			return adapters.ErrRefused
		}
	case amqp.ResourceLocked, amqp.NotImplemented:
		return adapters.ErrRefused
	}
	return adapters.ErrUnavailable
}

// brokerSays reports whether the broker failed a request's precondition with text.
func brokerSays(err error, text string) bool {
	native, ok := errors.AsType[*amqp.Error](err)
	return ok && native.Code == amqp.PreconditionFailed && strings.Contains(native.Reason, text)
}

// detached runs work, which may block in the client library, until ctx ends. Work
// that is left behind ends when the broker answers or misses its heartbeats.
func detached[T any](ctx context.Context, work func() (T, error)) (T, error) {
	var none T
	if err := ctx.Err(); err != nil {
		return none, classify(err)
	}
	type outcome struct {
		value T
		err   error
	}
	done := make(chan outcome, 1)
	go func() {
		value, err := work()
		done <- outcome{value, err}
	}()
	select {
	case o := <-done:
		return o.value, classify(o.err)
	case <-ctx.Done():
		return none, classify(ctx.Err())
	}
}

// detachedDo is detached for work that has no result.
func detachedDo(ctx context.Context, work func() error) error {
	_, err := detached(ctx, func() (struct{}, error) { return struct{}{}, work() })
	return err
}

// brokerDenies reports whether the broker closed a channel for lack of a permission.
func brokerDenies(err error) bool {
	native, ok := errors.AsType[*amqp.Error](err)
	return ok && native.Code == amqp.AccessRefused
}
