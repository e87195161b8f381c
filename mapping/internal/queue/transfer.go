package queue

import (
	"context"

	"github.com/cdmigw/cdmigw/mapping/internal/fault"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

// outgoing is a move as its source records it, before the destination is written.
type outgoing struct {
	To     string    `json:"to"`
	Mark   string    `json:"mark"`
	Values spans.Set `json:"values"`
	// Arrived says that the destination was seen to have the ticket, which goes with
	// it if it is deleted.
	Arrived bool `json:"arrived,omitzero"`

	// answered says that the destination is certainly done with the move.
	answered bool
}

// Repeats reports whether the request with this key is already stored.
func (q *Queue) Repeats(ctx context.Context, key *Key) (repeat bool, err error) {
	err = q.atTail(ctx, func() error {
		repeat, err = q.repeats(key)
		return err
	})
	return repeat, err
}

func (q *Queue) repeats(key *Key) (bool, error) {
	repeat, err := q.seen(key)
	if repeat {
		if err := q.finish(q.st.tail()); err != nil {
			return false, fault.Uncertain(err)
		}
		return q.seen(key)
	}
	return false, err
}

// Transfer is a copy or move of values from one queue to the tail of another, or
// of the same one.
type Transfer struct {
	// Span limits the designators.
	Span spans.Span
	// Count, unless 0, limits the transfer to the oldest values.
	Count int
	Move  bool
	// A transfer of more than MaxCount values, or of several values with more than
	// MaxBytes, is refused.
	MaxCount, MaxBytes int
	Key                *Key
	// Tickets are recorded with the values, if there are any.
	Tickets []Ticket
}

// reading returns one value too many if the transfer is over its limits.
func (t Transfer) reading() *reading {
	r := &reading{count: t.MaxCount + 1, weight: t.MaxBytes}
	if t.Count > 0 {
		r.count = min(r.count, t.Count)
	}
	return r
}

// transferFrom happens whole or not at all, also across a crash. It has the turns of
// both queues, so nobody sees a moved value in both or in neither.
func (q *Queue) transferFrom(ctx context.Context, from *Queue, t Transfer) error {
	// A fixed order keeps opposite moves from waiting for each other.
	first, second := q, from
	if second.id < first.id {
		first, second = second, first
	}
	return first.do(ctx, func() error {
		if first == second {
			return q.transfer(from, t)
		}
		return second.do(ctx, func() error { return q.transfer(from, t) })
	})
}

func (q *Queue) transfer(from *Queue, t Transfer) error {
	if repeat, err := q.repeats(t.Key); repeat || err != nil {
		return err
	}
	if err := q.checkTickets(t.Tickets); err != nil {
		return err
	}
	b, err := from.pack(q.id, t)
	if b == nil {
		return err
	}
	if q.commit([]*batch{b}); !t.Move {
		return b.err
	}
	// Once the destination has the ticket the move has happened: a source that
	// cannot settle it now does so before it serves again.
	from.st.Outgoing.answered = !q.engine.unsureOf(q.id)
	if err := from.settleOutgoing(); err != nil {
		from.recoverLater()
	} else {
		q.forget(from.id)
	}
	return b.err
}

// pack reads the values of a transfer out of this queue, and records it if it is a
// move. It returns nil if there are none.
func (q *Queue) pack(to string, t Transfer) (*batch, error) {
	r := t.reading()
	err := q.dropAged()
	if err == nil {
		err = q.read(r, spans.Set{t.Span})
	}
	if fit := Fitting(r.values, t.MaxCount, t.MaxBytes); err == nil && fit < len(r.values) {
		err = fault.New(fault.TooLarge, "one request transfers at most %d values and %d bytes; add ?values:%d to the source, and repeat",
			t.MaxCount, t.MaxBytes, fit)
	}
	if err != nil || len(r.values) == 0 {
		return nil, fault.Harmless(err)
	}
	b := &batch{messages: Messages(r.values), key: t.Key, tickets: t.Tickets}
	if !t.Move {
		return b, nil
	}
	ticket, err := q.engine.NewTicket(to, q.id)
	if err == nil {
		b.tickets = append(b.tickets, ticket)
		q.st.Outgoing = &outgoing{To: to, Mark: ticket.Mark, Values: designators(r.values)}
		err = q.save()
	}
	if err != nil {
		return nil, fault.Harmless(err)
	}
	return b, nil
}

// settleOutgoing ends a move: it removes the values if the destination has them.
func (q *Queue) settleOutgoing() error {
	if q.st.Outgoing == nil || q.lent != nil {
		return nil
	}
	moved, err := q.movedOut()
	if err == nil {
		err = q.remove(moved)
	}
	if err != nil {
		return err
	}
	q.st.Outgoing = nil
	return q.save()
}

// movedOut returns the values of a move that is not settled, if the destination has them.
func (q *Queue) movedOut() (spans.Set, error) {
	out := q.st.Outgoing
	if out == nil || q.lent != nil {
		return nil, nil
	}
	if !out.Arrived {
		lastMark := q.engine.Outcome
		if out.answered {
			lastMark = q.engine.Mark
		}
		if mark, err := lastMark(out.To, q.id); err != nil || mark != out.Mark {
			return nil, err
		}
		out.Arrived, q.dirty = true, true
	}
	return out.Values, nil
}
