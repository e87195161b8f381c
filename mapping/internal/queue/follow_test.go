package queue

import (
	"context"
	"testing"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
)

// exposed makes an empty queue on a stream that is not the gateway's.
func (b *bench) exposed(t *testing.T, hold time.Duration) *Handle {
	b.Backends["native"] = b.Backends["log"].(failingDriver).Driver
	place, h := must(b.NewPlace("native", "q", "C")), b.Handle("C")
	must(0, b.createInBroker(place))
	place.Foreign, place.Hold = true, hold
	must(0, h.Create(place, 0))
	t.Cleanup(h.local.close)
	return h
}

func (b *bench) sendNatively(t *testing.T, place Place) {
	log := must(b.Backends[place.Backend].Open(t.Context(), adapters.Ref{Queue: place.Queue}))
	defer log.Close()
	must(log.Publish(t.Context(), lone))
}

// waitUntil checks a condition in the queue's turn.
func waitUntil(t *testing.T, q *Queue, what string, condition func() bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()
	for met := false; !met; {
		if !Pause(ctx, time.Millisecond) {
			t.Fatalf("timed out waiting until %s", what)
		}
		must(0, q.withState(t.Context(), func() error {
			met = condition()
			return nil
		}))
	}
}

func TestFollowingStartsWhileAReaderWaits(t *testing.T) {
	for _, source := range []string{"log", "exposed"} {
		t.Run(source, func(t *testing.T) {
			b := newBench(t)
			b.Backends["target"] = b.Backends["log"]
			q := b.a.local
			if must(0, q.Purge(t.Context())); source == "exposed" {
				q = b.exposed(t, 0).local
			}
			old, read := q.Summary().Place, make(chan []Value, 1)
			go func() {
				values, _, _ := q.Peek(t.Context(), Peek{Span: everything, Count: 1, Wait: 10 * time.Second})
				read <- values
			}()
			waitUntil(t, q, "the reader waits", q.waiters.any)

			must(0, q.Migrate(t.Context(), "target", "q", true))
			waitUntil(t, q, "the migration has ended", func() bool { return len(q.st.Parts) == 1 })
			// The pump's next step finds nothing, and it goes to sleep.
			waitUntil(t, q, "the pump is idle", func() bool { return len(b.steps) == 0 })
			b.sendNatively(t, old)
			if len(<-read) == 0 {
				t.Fatal("the message was not forwarded")
			}
		})
	}
}

// downDriver is a backend that cannot be reached.
type downDriver struct{ adapters.Driver }

func (downDriver) Create(context.Context, string) error { return adapters.ErrUnavailable }

func (downDriver) Delete(context.Context, string) error { return adapters.ErrUnavailable }

func TestFollowingWorksAfterAMigrationToABackendThatIsDown(t *testing.T) {
	b := newBench(t)
	b.Backends["down"] = downDriver{b.Backends["log"]}
	q := b.exposed(t, 0).local
	old := q.Summary().Place
	if q.Migrate(t.Context(), "down", "q", true) == nil {
		t.Fatal("the migration started")
	}
	must(0, q.Migrate(t.Context(), "log", "q", true))
	waitUntil(t, q, "the migration has ended", func() bool { return len(q.st.Parts) == 1 })
	b.sendNatively(t, old)
	waitUntil(t, q, "the message is forwarded", func() bool { return q.st.Migration.Forwarded == 1 })
}
