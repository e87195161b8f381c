package load

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// rounds times the emptying of a queue that is filled off the clock. Each round is
// sized by the pace of the last, and the first is a warm-up.
func (r *run) rounds(ctx context.Context, mode Mode, readers, count int) (total timing, err error) {
	least := count
	// Filling can be far slower than draining.
	end := time.Now().Add(5 * r.Duration)
	for warm := false; ; warm = true {
		if err := r.fill(ctx, count, 2*r.Duration); err != nil {
			return total, err
		}
		round, err := r.consume(ctx, mode, readers)
		if err != nil {
			return total, err
		}
		left := r.MaxValues - r.ledger.balance().Values
		if warm {
			if total.add(round); total.elapsed > r.Duration*3/4 || left < least || time.Now().After(end) {
				return total, nil
			}
		}
		fitting := int(float64(round.values) * float64(r.Duration-total.elapsed) / float64(round.elapsed+1))
		count = max(min(fitting, left)/least, 1) * least
	}
}

// consume takes all values that have not come back yet.
func (r *run) consume(ctx context.Context, mode Mode, count int) (timing, error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	readers, closers := make([]Reader, count), make([]func(), count)
	for i := range readers {
		reader, err := r.queue.Reader(ctx, mode)
		if err != nil {
			return timing{}, err
		}
		readers[i], closers[i] = reader, sync.OnceFunc(reader.Close)
		defer closers[i]()
	}
	share := Batch
	if mode == Lock {
		share = 1
	}
	// A reader claims values before it asks for them, so that none waits in vain.
	var unclaimed, progress atomic.Int64
	unclaimed.Store(int64(r.ledger.balance().Lost))
	start := time.Now()
	return together(count, stop, func(i int, own *timing) error {
		if mode == Lock {
			// Another worker needs what this one has prefetched.
			defer closers[i]()
		}
		var wanted int
		see := func(value []byte) {
			if _, fresh := r.ledger.check(value, mode != Lock); fresh {
				wanted--
				own.values++
			}
		}
		for {
			if wanted = min(share, share+int(unclaimed.Add(int64(-share)))); wanted <= 0 {
				return nil
			}
			before := time.Now()
			for wanted > 0 {
				had := own.values
				if err := readers[i].Take(wanted, see); err != nil {
					return err
				}
				if now := time.Since(start); own.values > had {
					progress.Store(int64(now))
				} else if now-time.Duration(progress.Load()) > r.Patience {
					return errMissing
				}
			}
			own.latencies = append(own.latencies, time.Since(before))
		}
	})
}
