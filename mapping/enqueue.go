package mapping

import (
	"context"
	"fmt"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/mapping/internal/fault"
	"github.com/cdmigw/cdmigw/mapping/internal/queue"
)

// Input is values for a queue: given, or to be fetched from another object.
type Input struct {
	Messages []adapters.Message
	From     *Source
	// Key makes the request safe to repeat. It is scoped to the caller and the queue.
	Key string
	// Origin is the source as the request names it, if it has one. It then stands for
	// the values under Key, as a repeat would read others.
	Origin string
	// Debts are passed to Options.Settle, in order, once the values are stored.
	Debts []string
}

// Source is a queue or a data object whose values are copied or moved.
type Source struct {
	ID string
	// Count, unless 0, and Range, unless nil, select a queue's values.
	Count int
	Range *Range
	Move  bool
}

func (in Input) key(who Principal) *queue.Key {
	switch {
	case in.Origin != "":
		return queue.NewKey(who.Name, in.Key, nil, in.Origin)
	case in.From != nil:
		return queue.NewKey(who.Name, in.Key, nil, fmt.Sprint(in.From.ID, in.From.Count, in.From.Range.span(), in.From.Move))
	}
	return queue.NewKey(who.Name, in.Key, in.Messages, "")
}

// Repeats reports whether a request with the input's Key and Origin is already stored.
func (s *Service) Repeats(ctx context.Context, who Principal, id string, in Input) (bool, error) {
	n, err := s.use(who, id, Queue, "enqueue to", mayEnqueue)
	if err != nil {
		return false, err
	}
	return n.queue.Repeats(ctx, in.key(who))
}

// Enqueue adds values to a queue and makes a change to it, all or none. It returns
// once the broker has confirmed every value.
func (s *Service) Enqueue(ctx context.Context, who Principal, id string, in Input, change Change) error {
	n, err := s.use(who, id, Queue, "enqueue to", mayEnqueue)
	if err != nil {
		return err
	}
	key := in.key(who)
	alone := change.empty() && len(in.Debts) == 0
	if !alone || in.From != nil && in.From.Move {
		end, err := s.engine.BeginTransfer(ctx)
		if err != nil {
			return err
		}
		defer end()
	}
	if alone {
		if in.From == nil && in.Origin == "" && len(in.Messages) > 0 {
			return n.queue.Enqueue(ctx, in.Messages, key)
		}
		return s.deliver(ctx, who, n, in, key)
	}

	if n, err = s.hold(who, id, Queue); err != nil {
		return err
	}
	err = s.together(n, n, func(r *record) error {
		r.Debts = append(r.Debts[:len(r.Debts):len(r.Debts)], in.Debts...)
		return s.apply(who, n, r, change, n.verdict(who))
	}, func(ticket queue.Ticket) error { return s.deliver(ctx, who, n, in, key, ticket) })
	n.busy.Unlock()
	if err != nil {
		return err
	}
	return s.pay(ctx, n)
}

// deliver stores an input's values in a queue, with tickets.
func (s *Service) deliver(ctx context.Context, who Principal, to *node, in Input, key *queue.Key, tickets ...queue.Ticket) error {
	if in.From == nil {
		if len(in.Messages) == 0 {
			return nil
		}
		return to.queue.Deposit(ctx, in.Messages, key, tickets...)
	}
	from, err := s.source(who, *in.From)
	if err != nil {
		return err
	}
	if from.queue == nil {
		return s.deliverData(ctx, from, to, in.From.Move, key, tickets)
	}
	return from.queue.TransferTo(ctx, to.queue, queue.Transfer{
		Span: in.From.Range.span(), Count: in.From.Count, Move: in.From.Move,
		MaxCount: s.options.Limits.Values, MaxBytes: s.options.Limits.ResponseBytes, Key: key, Tickets: tickets,
	})
}

// source finds the source of a transfer. CDMI makes any fault in it a bad request.
func (s *Service) source(who Principal, src Source) (*node, error) {
	n, err := s.use(who, src.ID, "", "read", mayRead)
	if err == nil && src.Move {
		test := mayAcknowledge
		if n.queue == nil {
			test = mayDelete
		}
		_, err = s.use(who, src.ID, "", "move", test)
	}
	if err != nil {
		return nil, fault.New(Invalid, "the source cannot be used: %s", fault.Of(err).Detail)
	}
	if kind := s.current(n).Kind; kind != Queue && kind != DataObject {
		return nil, fault.New(Invalid, "the source is a %s; only a queue or a data object has values", kind)
	}
	return n, nil
}

func (s *Service) deliverData(ctx context.Context, from, to *node, move bool, key *queue.Key, tickets []queue.Ticket) error {
	from.busy.Lock()
	defer from.busy.Unlock()
	err := s.settlePending(from)
	var data Data
	read := s.current(from).Data
	if err == nil {
		data, err = s.readData(ctx, from)
	}
	if fault.Is(err, NotFound) || err == nil && (read == nil || data.Partial) {
		return fault.New(Invalid, "the source cannot be used: it was deleted, or is not complete")
	}
	if err != nil {
		return fault.Harmless(err)
	}
	messages := []adapters.Message{{Body: data.Bytes, MediaType: data.MediaType, Encoding: data.Encoding}}
	if !move {
		return to.queue.Deposit(ctx, messages, key, tickets...)
	}
	return s.together(from, to, func(r *record) error {
		if r.Data.Version != read.Version {
			return errDataRace
		}
		*r = record{Kind: r.Kind, Doomed: true}
		return nil
	}, func(ticket queue.Ticket) error {
		return to.queue.Deposit(ctx, messages, key, append(tickets, ticket)...)
	})
}
