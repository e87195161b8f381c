package queue

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/mapping/internal/fault"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

// Overflow says what happens to an enqueue for which a queue has no room.
type Overflow int

// The overflow rules.
const (
	Reject Overflow = iota
	DiscardIncoming
	DiscardOldest
)

// Policy is a queue's own limits. A zero field sets none.
type Policy struct {
	MaxValueBytes uint64
	MaxLength     uint64
	MaxBytes      uint64
	MaxAge        time.Duration
	// EnqueueTimeout is how long an enqueue waits for room before Overflow applies.
	EnqueueTimeout time.Duration
	Overflow       Overflow
	// MaxAttempts is how many locks on a value may end without completing it.
	MaxAttempts int
	// Poison finds the queue that such a value moves to. Without it, it is dropped.
	Poison func() (*Handle, error)
}

// SetPolicy applies to the operations that start after it.
func (q *Queue) SetPolicy(policy Policy) {
	q.policy.Store(&policy)
	q.waiters.wakeFirst(&q.waiters.writers)
}

// errNoRoom tells a queue that its policy makes full from a broker that is full, for
// which no policy asks that anything be discarded.
var errNoRoom = errors.New("the queue is at its policy's limit")

// overflowed gives the outcome of an enqueue that is done waiting for room.
func (p *Policy) overflowed(err error) error {
	if p.Overflow == DiscardIncoming && errors.Is(err, errNoRoom) {
		return nil
	}
	return err
}

func (p *Policy) exceeded(count, bytes uint64) bool {
	return p.MaxLength > 0 && count > p.MaxLength || p.MaxBytes > 0 && bytes > p.MaxBytes
}

// capped reports whether the write under way can take the queue past its policy. A move
// within the queue removes as much as it adds.
func (q *Queue) capped(policy *Policy) bool {
	out := q.st.Outgoing
	return (policy.MaxLength > 0 || policy.MaxBytes > 0) && (out == nil || out.To != q.id)
}

// room admits the batches of one group under the queue's policy.
type room struct {
	queue *Queue
	// used is read at the first need, and grows with each batch admitted.
	used *Extent
}

func (r *room) admit(messages []adapters.Message, patient bool) error {
	q := r.queue
	policy := q.policy.Load()
	count, bytes := uint64(len(messages)), uint64(0)
	for i, m := range messages {
		bytes += uint64(len(m.Body))
		if policy.MaxValueBytes > 0 && uint64(len(m.Body)) > policy.MaxValueBytes {
			return fault.New(fault.TooLarge, "value %d has %d bytes, and the queue's MaxMessageSize is %d", i+1, len(m.Body), policy.MaxValueBytes)
		}
	}
	if policy.exceeded(count, bytes) {
		return fault.New(fault.TooLarge, "%d values of %d bytes in all would not fit the queue's policy even if it were empty", count, bytes)
	}
	if !q.capped(policy) || policy.Overflow == DiscardOldest && !patient {
		return nil
	}
	if r.used == nil {
		if err := q.dropAged(); err != nil {
			return fault.Harmless(err)
		}
		extent, err := q.extent()
		if err != nil {
			return fault.Harmless(err)
		}
		r.used = &extent
	}
	if policy.exceeded(r.used.Count+count, r.used.Bytes+bytes) {
		return &fault.Error{Kind: fault.Full, Cause: errNoRoom, Detail: fmt.Sprintf(
			"the queue is full: it has %d values of %d bytes in all, and its policy allows no more", r.used.Count, r.used.Bytes)}
	}
	r.used.Count += count
	r.used.Bytes += bytes
	return nil
}

// dropOverflow removes the oldest values until the queue fits its policy. It runs
// after the enqueue, so that one that fails has discarded nothing.
func (q *Queue) dropOverflow() error {
	policy := q.policy.Load()
	if policy.Overflow != DiscardOldest || !q.capped(policy) {
		return nil
	}
	for before := uint64(math.MaxUint64); ; {
		used, err := q.extent()
		if err != nil || used.Count <= 1 || used.Count >= before || !policy.exceeded(used.Count, used.Bytes) {
			return err
		}
		// The bytes counted can be more than the bodies. A value is taken to free at
		// least its share, so that a round drops too few rather than too many.
		before = used.Count
		share := used.Bytes / used.Count
		err = q.dropOldestWhile(func(v Value) bool {
			if used.Count <= 1 || !policy.exceeded(used.Count, used.Bytes) {
				return false
			}
			used.Count--
			used.Bytes -= min(used.Bytes, max(share, uint64(len(v.Body))))
			return true
		})
		if err != nil || policy.MaxBytes == 0 {
			return err
		}
	}
}

// dropAged removes the oldest values while they are older than the policy allows.
func (q *Queue) dropAged() error {
	maxAge := q.policy.Load().MaxAge
	if maxAge == 0 {
		return nil
	}
	return q.dropOldestWhile(func(v Value) bool { return time.Since(v.Stored) > maxAge })
}

// dropOldestWhile looks at ever more values, so that it takes few that it keeps.
func (q *Queue) dropOldestWhile(doomed func(Value) bool) error {
	for count := 1; ; count = min(2*count, stepValues) {
		r := &reading{count: count, weight: stepBytes}
		if err := q.read(r, spans.Set{everything}); err != nil {
			return err
		}
		n := 0
		for n < len(r.values) && doomed(r.values[n]) {
			n++
		}
		if err := q.remove(designators(r.values[:n])); err != nil || n == 0 || n < len(r.values) {
			return err
		}
	}
}

// evict takes a value that keeps failing out of the queue. If it cannot, the value
// is offered again rather than lost.
func (q *Queue) evict(ctx context.Context, policy *Policy, designator uint64) {
	span := spans.One(designator)
	var err error
	if policy.Poison == nil {
		err = q.do(ctx, func() error { return q.remove(spans.Set{span}) })
	} else {
		err = q.movePoison(ctx, policy, span)
	}
	if err == nil {
		return
	}
	q.logger().Warn("a poison message stays in its queue", "designator", designator, "error", err)
	// This must not give up on the turn, or no taker would see the value again.
	q.turn <- struct{}{}
	defer q.release()
	q.offer(designator)
}

func (q *Queue) movePoison(ctx context.Context, policy *Policy, span spans.Span) error {
	poison, err := policy.Poison()
	if err != nil {
		return err
	}
	end, err := q.engine.BeginTransfer(ctx)
	if err != nil {
		return err
	}
	defer end()
	return (&Handle{q}).TransferTo(ctx, poison, Transfer{Span: span, Move: true, MaxCount: 1})
}
