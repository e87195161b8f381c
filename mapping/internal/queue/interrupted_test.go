package queue

import (
	"context"
	"slices"
	"testing"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

// shakyLog fails the calls that a test has picked.
type shakyLog struct {
	adapters.Log
	// failAt has, for each kind of call, which one from now fails.
	failAt map[string]int
}

// shake makes calls to a queue's first part fail. The caller has the turn.
func shake(q *Queue, failAt map[string]int) {
	p := q.st.Parts[0]
	s := p.store.(*logStore)
	s.log = shakyLog{s.log, failAt}
	p.handle = s.log
}

func (l shakyLog) fails(call string) bool {
	l.failAt[call]--
	return l.failAt[call] == 0
}

// Publish fails at its last message, and again when that is sent alone, as in a stream
// that has filled up.
func (l shakyLog) Publish(ctx context.Context, messages []adapters.Message) (int, error) {
	if l.fails("publish") || l.failAt["publish"] == -1 {
		return must(l.Log.Publish(ctx, messages[:len(messages)-1])), adapters.ErrUnavailable
	}
	return l.Log.Publish(ctx, messages)
}

func (l shakyLog) Remove(ctx context.Context, sequence uint64) error {
	if l.fails("remove") {
		return adapters.ErrUnavailable
	}
	return l.Log.Remove(ctx, sequence)
}

func wantDesignators(t *testing.T, q *Queue, want ...uint64) {
	t.Helper()
	values, _, err := q.Peek(t.Context(), Step(everything))
	var got []uint64
	for _, v := range must(values, err) {
		got = append(got, v.Designator)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("the queue has the values %v, want %v", got, want)
	}
}

// migrateOldest is a step of a migration that moves count values.
func migrateOldest(q *Queue, count int) error {
	must(0, q.open())
	r := &reading{count: count, weight: stepBytes}
	must(0, q.st.Parts[1].store.read(r, everything))
	return q.move(r.values)
}

func TestAValueCanBeDeletedAfterAStepWithHolesWasUndone(t *testing.T) {
	q := newBench(t).a.local
	must(0, q.Enqueue(t.Context(), messagesOf("1", "2", "3", "4", "5", "6"), nil))
	must(0, q.do(t.Context(), func() error {
		must(0, q.remove(spans.Set{spans.One(2), spans.One(4)}))
		must(0, q.prependTarget("log", "q"))
		must(0, migrateOldest(q, 1))
		shake(q, map[string]int{"publish": 1})
		if migrateOldest(q, 4) == nil {
			t.Error("the step did not fail")
		}
		return migrateOldest(q, 1)
	}))
	must(0, q.do(t.Context(), func() error { return q.remove(spans.Set{spans.One(1)}) }))
	wantDesignators(t, q, 0, 3, 5, 6)
}

func TestDesignatorsAreKeptWhenTheUndoingOfAStepIsInterrupted(t *testing.T) {
	q := newBench(t).a.local
	must(0, q.Enqueue(t.Context(), messagesOf("1", "2", "3"), nil))
	must(0, q.do(t.Context(), func() error {
		must(0, q.prependTarget("log", "q"))
		must(0, q.open())
		shake(q, map[string]int{"publish": 1, "remove": 2})
		if migrateOldest(q, 3) == nil {
			t.Error("the step did not fail")
		}
		return migrateOldest(q, 3)
	}))
	wantDesignators(t, q, 0, 1, 2, 3)
}

// State goes on failing once it has failed.
func (l shakyLog) State(ctx context.Context) (adapters.LogState, error) {
	if l.fails("state") {
		l.failAt["state"] = 1
		return adapters.LogState{}, adapters.ErrUnavailable
	}
	return l.Log.State(ctx)
}

func TestAPurgeThatFailsHalfwayIsInDoubt(t *testing.T) {
	for name, holes := range map[string]spans.Set{"between two steps": nil, "at a hole": {spans.One(2)}} {
		t.Run(name, func(t *testing.T) {
			q := newBench(t).a.local
			must(0, q.Enqueue(t.Context(), slices.Repeat(lone, stepValues), nil))
			must(0, q.do(t.Context(), func() error {
				must(0, q.remove(holes))
				// The purge asks once for its count, and once before it removes the first values.
				shake(q, map[string]int{"state": 3})
				return nil
			}))
			wantUnknown(t, q.Purge(t.Context()))
		})
	}
}

func TestMovedValuesStayGoneWhenTheirDestinationIsDeleted(t *testing.T) {
	b := newBench(t)
	from, to := b.a.local, b.b.local
	must(0, from.do(t.Context(), func() error {
		shake(from, map[string]int{"remove": 1})
		must(0, to.do(t.Context(), func() error { return to.transfer(from, Transfer{Span: everything, Move: true, MaxCount: 1}) }))
		return to.Destroy(t.Context())
	}))
	wantDesignators(t, from)
}

func TestAFaultOfAMigrationsSourceLosesNoTakenValue(t *testing.T) {
	q := newBench(t).a.local
	must(0, q.Enqueue(t.Context(), messagesOf("1", "2", "3"), nil))
	must(0, q.do(t.Context(), func() error {
		must(0, q.prependTarget("log", "q"))
		return migrateOldest(q, 2)
	}))
	withoutSource := func(operation func() error) error {
		return q.do(t.Context(), func() error {
			source := q.st.Parts[1].store.(*logStore)
			defer func(log adapters.Log) { source.log = log }(source.log)
			source.log, source.seenIn = shakyLog{source.log, map[string]int{"state": 1}}, stale
			return operation()
		})
	}
	if err := withoutSource(func() error {
		_, err := q.take(t.Context(), Take{Count: 1})
		return err
	}); err != nil {
		t.Fatalf("taking a value that the target has: %v", err)
	}
	wantDesignators(t, q, 1, 2, 3)
	wantUnknown(t, withoutSource(func() error { return q.remove(spans.Set{{Lo: 1, Hi: 3}}) }))
}
