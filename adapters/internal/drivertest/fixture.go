package drivertest

import (
	"context"
	"crypto/rand"
	"errors"
	"math"
	"testing"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// patience bounds a case, and soon a call that must not wait. Both allow for a
// busy machine: they catch a call that hangs, and measure no speed.
const (
	patience = 90 * time.Second
	soon     = 8 * time.Second
)

// fixture is one case's driver and fresh queue.
type fixture struct {
	*testing.T
	harness Harness
	ctx     context.Context
	driver  adapters.Driver
	ref     adapters.Ref
	// handles are the open queues, which close before their driver does.
	handles []adapters.Queue
}

func newFixture(t *testing.T, h Harness, foreign bool) *fixture {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(cancel)
	f := &fixture{T: t, harness: h, ctx: ctx}
	f.connect(h.URL)
	f.ref = adapters.Ref{Queue: f.driver.QueueName("suite", rand.Text()), Foreign: foreign}
	if foreign && h.CreateForeign != nil {
		h.CreateForeign(t, f.ref.Queue)
	} else {
		f.retry("Create", func() error { return f.driver.Create(ctx, f.ref.Queue) })
	}
	f.deleteLater(f.ref.Queue)
	return f
}

func (f *fixture) connect(url string) {
	driver := f.harness.New(f.T, url)
	f.driver = driver
	f.Cleanup(func() {
		f.closeHandles()
		if err := driver.Close(); err != nil {
			f.Errorf("closing the driver: %v", err)
		}
	})
}

// viaProxy returns a fixture for the same queue whose driver is behind link.
func (f *fixture) viaProxy(link *testbroker.Link) *fixture {
	proxied := &fixture{T: f.T, harness: f.harness, ctx: f.ctx, ref: f.ref}
	proxied.connect(link.URL)
	f.Cleanup(link.Up)
	return proxied
}

func (f *fixture) deleteLater(queue string) {
	f.Cleanup(func() {
		f.closeHandles()
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		if err := f.driver.Delete(ctx, queue); err != nil {
			f.Errorf("deleting the queue: %v", err)
		}
	})
}

func (f *fixture) closeHandles() {
	for _, q := range f.handles {
		_ = q.Close() // The case may have broken the connection or deleted the queue.
	}
	f.handles = nil
}

// close closes one handle early.
func (f *fixture) close(q adapters.Queue) error {
	for i, open := range f.handles {
		if open == q {
			f.handles = append(f.handles[:i], f.handles[i+1:]...)
			break
		}
	}
	return q.Close()
}

func (f *fixture) open() (q adapters.Queue) {
	f.Helper()
	f.retry("Open", func() (err error) {
		q, err = f.driver.Open(f.ctx, f.ref)
		return err
	})
	f.handles = append(f.handles, q)
	return q
}

func openAs[Q adapters.Queue](f *fixture) Q {
	f.Helper()
	opened := f.open()
	q, ok := opened.(Q)
	if !ok {
		f.Fatalf("Open(%+v) returned the wrong kind of queue: %T", f.ref, opened)
	}
	return q
}

// retry repeats call while a driver is still connecting.
func (f *fixture) retry(what string, call func() error) {
	f.Helper()
	testbroker.Eventually(f, what+" to reach the broker", func() bool {
		err := call()
		if err != nil && !errors.Is(err, adapters.ErrUnavailable) {
			f.Fatalf("%s: %v", what, err)
		}
		return err == nil
	})
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) wantError(what string, err, class error) {
	f.Helper()
	if !errors.Is(err, class) {
		f.Errorf("%s: got error %v, want %q", what, err, class)
	}
}

// returns fails the case unless call comes back soon.
func (f *fixture) returns(what string, call func() error) error {
	f.Helper()
	done := make(chan error, 1)
	go func() { done <- call() }()
	select {
	case err := <-done:
		return err
	case <-time.After(soon):
		f.Fatalf("%s did not return within %v", what, soon)
		return nil
	}
}

func (f *fixture) publish(q adapters.Queue, messages ...adapters.Message) {
	f.Helper()
	if n, err := q.Publish(f.ctx, messages); n != len(messages) || err != nil {
		f.Fatalf("Publish confirmed %d of %d: %v", n, len(messages), err)
	}
}

// receive waits for at least one delivery.
func (f *fixture) receive(q adapters.Leased, limit int) []adapters.Delivery {
	f.Helper()
	for f.ctx.Err() == nil {
		deliveries, err := q.Receive(f.ctx, limit, time.Second)
		f.must(err)
		if len(deliveries) > limit {
			f.Fatalf("Receive returned %d messages for a limit of %d", len(deliveries), limit)
		}
		if len(deliveries) > 0 {
			return deliveries
		}
	}
	f.Fatal("no message came")
	return nil
}

// drain receives and acknowledges count messages.
func (f *fixture) drain(q adapters.Leased, count int) (all []adapters.Delivery) {
	f.Helper()
	for len(all) < count {
		deliveries := f.receive(q, count-len(all))
		f.must(q.Ack(f.ctx, receipts(deliveries)))
		all = append(all, deliveries...)
	}
	return all
}

// take returns the first count messages of either kind of queue.
func (f *fixture) take(q adapters.Queue, count int) (messages []adapters.Message) {
	f.Helper()
	log, ok := q.(adapters.Log)
	if !ok {
		return delivered(f.drain(q.(adapters.Leased), count))
	}
	testbroker.Eventually(f, "the log to hold the messages", func() bool {
		entries, err := log.Read(f.ctx, 1, f.state(log).Last, count, math.MaxInt32)
		f.must(err)
		messages = nil
		for _, e := range entries {
			messages = append(messages, e.Message)
		}
		return len(messages) >= count
	})
	return messages
}

// wantOnly checks that q holds exactly want. A last message marks the end, since
// an empty answer from a broker proves little.
func (f *fixture) wantOnly(q adapters.Queue, want ...adapters.Message) {
	f.Helper()
	end := message("end")
	f.publish(q, end)
	f.wantMessages(f.take(q, len(want)+1), append(want[:len(want):len(want)], end))
}
