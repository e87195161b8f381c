package queue

import (
	"context"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/mapping/internal/fault"
	"github.com/cdmigw/cdmigw/mapping/internal/index"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

// Ticket is recorded in the same index write that commits a transfer to its
// destination. After a crash, it tells the source whether the transfer happened.
type Ticket struct {
	// Source is the ID of what the values come from. A queue keeps the last mark
	// of each source.
	Source string
	Mark   string

	replaced string
}

// NewTicket returns a ticket that no earlier transfer from the source had.
func NewTicket(source string) Ticket { return Ticket{Source: source, Mark: newRun()} }

// outgoing is a move as its source records it, before the destination is written.
type outgoing struct {
	To     string    `json:"to"`
	Mark   string    `json:"mark"`
	Values spans.Set `json:"values"`
}

// noteTickets keeps the marks that the tickets replace, in case they are undone.
func (q *Queue) noteTickets(tickets []Ticket) {
	for i, t := range tickets {
		if q.st.Tickets == nil {
			q.st.Tickets = make(map[string]string)
		}
		tickets[i].replaced, q.st.Tickets[t.Source] = q.st.Tickets[t.Source], t.Mark
	}
}

func (q *Queue) dropTickets(tickets []Ticket) {
	for _, t := range tickets {
		if q.st.Tickets[t.Source] = t.replaced; t.replaced == "" {
			delete(q.st.Tickets, t.Source)
		}
	}
}

// forget drops the ticket of a source that has settled its transfer.
func (q *Queue) forget(source string) {
	delete(q.st.Tickets, source)
	q.dirty = true
}

// Mark reads from the index the last mark that a queue recorded for a source. It
// does not need that queue's turn or its broker.
func (e *Engine) Mark(id, source string) (string, error) {
	record, err := e.Index.Get(e.ctx, stateKey(id))
	if err != nil || record.Revision == index.Absent {
		return "", err
	}
	st, err := decodeState(id, record.Data)
	if err != nil {
		return "", err
	}
	return st.Tickets[source], nil
}

// Deposit enqueues messages together with tickets. key may be nil. The policy's
// overflow rule never discards them, as their source is about to give them up.
func (q *Queue) Deposit(ctx context.Context, messages []adapters.Message, key *Key, tickets ...Ticket) error {
	return q.do(ctx, func() error {
		b := &batch{messages: messages, tickets: tickets, key: key}
		q.commit([]*batch{b})
		return b.err
	})
}

// Forget drops the ticket of a source that has settled its transfer.
func (q *Queue) Forget(ctx context.Context, source string) {
	_ = q.withState(ctx, func() error {
		q.forget(source)
		return nil
	})
}

// Repeats reports whether the request with this key is already stored.
func (q *Queue) Repeats(ctx context.Context, key *Key) (repeat bool, err error) {
	if key == nil {
		return false, nil
	}
	err = q.do(ctx, func() error {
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
	From *Queue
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

// Transfer happens whole or not at all, also across a crash. It has the turns of
// both queues, so nobody sees a moved value in both or in neither.
func (q *Queue) Transfer(ctx context.Context, t Transfer) error {
	// A fixed order keeps opposite moves from waiting for each other.
	first, second := q, t.From
	if second.id < first.id {
		first, second = second, first
	}
	return first.do(ctx, func() error {
		if first == second {
			return q.transfer(t)
		}
		return second.do(ctx, func() error { return q.transfer(t) })
	})
}

func (q *Queue) transfer(t Transfer) error {
	if repeat, err := q.repeats(t.Key); repeat || err != nil {
		return err
	}
	from, r := t.From, t.reading()
	err := from.dropAged()
	if err == nil {
		err = from.read(r, spans.Set{t.Span})
	}
	if fit := Fitting(r.values, t.MaxCount, t.MaxBytes); err == nil && fit < len(r.values) {
		err = fault.New(fault.TooLarge, "one request transfers at most %d values and %d bytes; add ?values:%d to the source, and repeat",
			t.MaxCount, t.MaxBytes, fit)
	}
	if err != nil || len(r.values) == 0 {
		return fault.Harmless(err)
	}

	b := &batch{messages: Messages(r.values), key: t.Key, tickets: t.Tickets}
	if t.Move {
		ticket := NewTicket(from.id)
		b.tickets = append(b.tickets, ticket)
		from.st.Outgoing = &outgoing{To: q.id, Mark: ticket.Mark, Values: designators(r.values)}
		if err := from.save(); err != nil {
			return fault.Harmless(err)
		}
	}
	if q.commit([]*batch{b}); !t.Move {
		return b.err
	}
	// Once the destination has the ticket the move has happened: a source that
	// cannot settle it now does so before it serves again.
	if err := from.settleOutgoing(); err != nil {
		from.recoverLater()
	} else {
		q.forget(from.id)
	}
	return b.err
}

// settleOutgoing ends a move: it removes the values if the destination has them.
func (q *Queue) settleOutgoing() error {
	out := q.st.Outgoing
	if out == nil {
		return nil
	}
	mark, err := q.engine.Mark(out.To, q.id)
	if err == nil && mark == out.Mark {
		err = q.remove(out.Values)
	}
	if err != nil {
		return err
	}
	q.st.Outgoing = nil
	return q.save()
}
