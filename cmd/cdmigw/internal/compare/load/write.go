package load

import (
	"context"
	"sync/atomic"
	"time"
)

// sender is a Writer with its own series of values.
type sender struct {
	Writer
	number int
	ledger *ledger
	buffer [][]byte
}

func (s *sender) send(count int) error {
	s.ledger.issue(s.number, s.buffer[:count])
	return s.Send(s.buffer[:count])
}

type senders []*sender

func (r *run) senders(ctx context.Context, count int) (senders, error) {
	var all senders
	for number := range count {
		writer, err := r.queue.Writer(ctx)
		if err != nil {
			all.close()
			return nil, err
		}
		all = append(all, &sender{writer, number, r.ledger, make([][]byte, Batch)})
	}
	return all, nil
}

func (all senders) close() {
	for _, s := range all {
		s.Close()
	}
}

// write has each writer send its next batch as soon as the last is confirmed.
func (r *run) write(ctx context.Context, writers, batch int) (timing, error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	all, err := r.senders(ctx, writers)
	if err != nil {
		return timing{}, err
	}
	defer all.close()
	warmUp := func(i int, _ *timing) error { return all[i].send(batch) }
	if _, err := together(writers, stop, warmUp); err != nil {
		return timing{}, err
	}

	var left atomic.Int64
	left.Store(int64(r.MaxValues - writers*batch))
	end := time.Now().Add(r.Duration)
	return together(writers, stop, func(i int, own *timing) error {
		for before := time.Now(); left.Add(int64(-batch)) >= 0; {
			if err := all[i].send(batch); err != nil {
				return err
			}
			after := time.Now()
			own.values += batch
			own.latencies = append(own.latencies, after.Sub(before))
			if before = after; after.After(end) {
				break
			}
		}
		return nil
	})
}

// fill enqueues count values, or fewer but some if that takes longer than limit.
func (r *run) fill(ctx context.Context, count int, limit time.Duration) error {
	all, err := r.senders(ctx, 1)
	if err != nil {
		return err
	}
	defer all.close()
	for start := time.Now(); count > 0; count -= Batch {
		if err := all[0].send(min(count, Batch)); err != nil || time.Since(start) > limit {
			return err
		}
	}
	return nil
}
