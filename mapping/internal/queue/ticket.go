package queue

import (
	"cmp"
	"context"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/mapping/internal/fault"
)

// JobSource is the source of the tickets of a long copy.
const JobSource = "job"

// Ticket is recorded in the same index write that commits a transfer to its
// destination. After a crash, it tells the source whether the transfer happened.
type Ticket struct {
	// Source is the ID of what the values come from. A queue keeps the last mark
	// of each source.
	Source string
	Mark   string
	// Follows, for JobSource, is the mark that this one must replace, so that a step
	// which is sent twice is stored once.
	Follows string
	// Fence, in a cluster, is one more than the destination's Fences were before the
	// source recorded the transfer.
	Fence uint64

	replaced string
}

// NewTicket returns a ticket for a queue that no earlier transfer from the source had.
func (e *Engine) NewTicket(to, source string) (Ticket, error) {
	t := Ticket{Source: source, Mark: newRun()}
	if e.Cluster == nil {
		return t, nil
	}
	st, _, err := e.stored(to)
	if st == nil {
		return t, cmp.Or(err, errDeleted)
	}
	t.Fence = st.Fences + 1
	return t, nil
}

// checkTickets refuses a transfer that comes after its source has given it up.
func (q *Queue) checkTickets(tickets []Ticket) error {
	for _, t := range tickets {
		if t.Fence > q.st.Fences+1 {
			// A source has raised the fence since the state was loaded.
			q.broken = true
			return errElsewhere("")
		}
		if t.Fence != 0 && t.Fence != q.st.Fences+1 || t.Source == JobSource && t.Follows != q.st.Tickets[JobSource] {
			return fault.New(fault.Unavailable, "the transfer was overtaken while the queue changed gateways")
		}
	}
	return nil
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

// Forget drops the ticket of a source that has settled its transfer.
func (q *Queue) Forget(ctx context.Context, t Ticket) {
	_ = q.withState(ctx, func() error {
		if q.st.Tickets[t.Source] == t.Mark {
			q.forget(t.Source)
		}
		return nil
	})
}

func (q *Queue) forget(source string) {
	delete(q.st.Tickets, source)
	q.dirty = true
}

// Mark reads from the index the last mark that a queue recorded for a source. It
// does not need that queue's turn or its broker.
func (e *Engine) Mark(id, source string) (string, error) {
	st, _, err := e.stored(id)
	if st == nil {
		return "", err
	}
	return st.Tickets[source], nil
}

// Deposit enqueues messages together with tickets. key may be nil. The policy's
// overflow rule never discards them, as their source is about to give them up.
func (q *Queue) Deposit(ctx context.Context, messages []adapters.Message, key *Key, tickets ...Ticket) error {
	return q.atTail(ctx, func() error {
		if err := q.checkTickets(tickets); err != nil {
			return err
		}
		b := &batch{messages: messages, tickets: tickets, key: key}
		q.commit([]*batch{b})
		return b.err
	})
}
