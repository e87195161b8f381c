package queue

import (
	"context"

	"github.com/cdmigw/cdmigw/mapping/internal/fault"
)

// HandBack publishes the values in custody to their broker queue again, behind its
// other messages, and retires their designators. It returns how many it handed back.
func (q *Queue) HandBack(ctx context.Context) (total uint64, err error) {
	// A reader may take them into custody again as fast as they are handed back.
	limit := q.Summary().Custody
	for n := 1; n > 0 && err == nil && total < limit; total += uint64(n) {
		n = 0
		err = q.do(ctx, func() (err error) {
			n, err = q.handBackStep()
			return err
		})
	}
	if err != nil && total > 0 {
		err = fault.Uncertain(err)
	}
	return total, err
}

func (q *Queue) handBackStep() (int, error) {
	if len(q.st.Parts) > 1 {
		return 0, fault.New(fault.Conflict, "the queue is being migrated, which moves its values in custody too")
	}
	p := q.st.tail()
	s, ok := p.store.(*leasedStore)
	if !ok || len(s.Custody) == 0 {
		return 0, nil
	}
	r := step()
	err := q.finish(p)
	if err == nil {
		err = q.read(r, s.Custody)
	}
	b := &batch{messages: Messages(r.values), purpose: returning}
	if err == nil {
		err = q.check(p, b.messages)
	}
	set := designators(r.values)
	if err == nil {
		err = s.unlist(set)
	}
	if err != nil {
		return 0, fault.Harmless(err)
	}
	// The values leave the head in the same index write that records the intent.
	q.write(p, []*batch{b})
	q.removed(set)
	if b.err != nil {
		return 0, b.err
	}
	s.head.dropBelow(s.floor(), s.Next)
	return len(r.values), nil
}
