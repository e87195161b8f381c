package queue

import (
	"context"

	"github.com/cdmigw/cdmigw/mapping/internal/fault"
)

// send is a transfer in a cluster, where the destination may have another owner and
// both turns cannot be had. A move lends its values instead: until it is settled, the
// source takes enqueues and nothing else.
func (q *Queue) send(ctx context.Context, toID string, t Transfer) error {
	if toID == q.id {
		return q.transferFrom(ctx, q, t)
	}
	to, err := q.engine.Cluster.Find(ctx, toID, q.engine.Cluster.Seen())
	if err != nil {
		return err
	}
	if repeat, err := to.Repeats(ctx, t.Key); repeat || err != nil {
		return settled(err)
	}
	var b *batch
	err = q.do(ctx, func() (err error) {
		if b, err = q.pack(toID, t); b != nil && t.Move {
			q.lent = make(chan struct{})
		}
		return err
	})
	if b == nil {
		return err
	}
	// A client that hangs up must not leave the outcome open.
	ctx = context.WithoutCancel(ctx)
	err = settled(to.Deposit(ctx, b.messages, b.key, b.tickets...))
	if t.Move && q.endLoan(err == nil || !fault.Of(err).Unknown) && err == nil {
		q.engine.Go(func(ctx context.Context) { to.Forget(ctx, b.tickets[len(b.tickets)-1]) })
	}
	return err
}

// settled keeps an error of the destination from being taken for the source's, which
// would send the whole transfer round again.
func settled(err error) error {
	if err == nil {
		return nil
	}
	f := fault.Of(err)
	return &fault.Error{Kind: f.Kind, Detail: f.Detail, Unknown: f.Unknown}
}

// endLoan settles a move, and reports whether it could. answered says that the
// destination is done with it.
func (q *Queue) endLoan(answered bool) bool {
	q.turn <- struct{}{}
	defer q.release()
	close(q.lent)
	if q.lent = nil; q.st != nil && q.st.Outgoing != nil {
		q.st.Outgoing.answered = answered
	}
	if q.load() != nil || q.open() != nil {
		q.recoverLater()
		return false
	}
	return true
}
