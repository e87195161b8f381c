package load

import (
	"context"
	"sync/atomic"
	"time"
)

// pace offers values on a fixed schedule while one reader follows. Latency counts
// from when a value was due, not from when it was sent, so a stall is charged to
// every value that it held up.
func (r *run) pace(ctx context.Context) (timing, error) {
	// The warm-up takes the first value of writer 0.
	if err := r.verify(ctx); err != nil {
		return timing{}, err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	all, err := r.senders(ctx, r.Writers)
	if err != nil {
		return timing{}, err
	}
	defer all.close()
	reader, err := r.queue.Reader(ctx, Follow)
	if err != nil {
		return timing{}, err
	}
	defer reader.Close()

	count := min(max(int(r.Duration.Seconds()*float64(r.Rate)), 1), r.MaxValues-1)
	start := time.Now()
	// Values are numbered from 1 and dealt out in turn, so a label tells its place.
	due := func(place int) time.Time {
		return start.Add(time.Duration(place) * time.Second / time.Duration(r.Rate))
	}
	var confirmed atomic.Int64

	offer := func(writer int) error {
		for place := writer; place <= count; place += len(all) {
			if place == 0 {
				continue
			}
			select {
			case <-time.After(time.Until(due(place))):
			case <-ctx.Done():
				return ctx.Err()
			}
			if err := all[writer].send(1); err != nil {
				return err
			}
			confirmed.Add(1)
		}
		return nil
	}
	follow := func(own *timing) error {
		progress := time.Now()
		see := func(value []byte) {
			if of, fresh := r.ledger.check(value, true); fresh {
				progress = time.Now()
				own.values++
				own.latencies = append(own.latencies, progress.Sub(due(of.serial*len(all)+of.writer)))
			}
		}
		for own.values < count {
			if err := reader.Take(min(Batch, count-own.values), see); err != nil {
				return err
			}
			// Only a value that was confirmed can be lost.
			if int(confirmed.Load()) < count {
				progress = time.Now()
			} else if time.Since(progress) > r.Patience {
				return errMissing
			}
		}
		return nil
	}
	return together(len(all)+1, stop, func(i int, own *timing) error {
		if i == len(all) {
			return follow(own)
		}
		return offer(i)
	})
}
