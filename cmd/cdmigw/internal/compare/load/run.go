package load

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"
)

// errMissing ends a run whose values have stopped coming back.
var errMissing = errors.New("values are missing")

// run is one workload on one queue.
type run struct {
	Settings
	queue  Queue
	ledger *ledger
}

// timing is the timed part of a run.
type timing struct {
	values    int
	elapsed   time.Duration
	latencies []time.Duration
}

func (t *timing) add(other timing) {
	t.values += other.values
	t.elapsed += other.elapsed
	t.latencies = append(t.latencies, other.latencies...)
}

// Run runs a workload, and reads back all that it wrote. Loss is no error: it is in
// the tally.
func (w Workload) Run(ctx context.Context, queue Queue, settings Settings) (Sample, error) {
	// One value is kept for the end marker.
	settings.MaxValues--
	r := &run{Settings: settings, queue: queue, ledger: newLedger(settings.ValueBytes, settings.Writers)}
	timed, err := w.run(r, ctx)
	if err == nil {
		err = r.verify(ctx)
	}
	if err != nil && !errors.Is(err, errMissing) {
		return Sample{}, err
	}
	sample := Sample{Tally: r.ledger.balance()}
	if len(timed.latencies) > 0 {
		slices.Sort(timed.latencies)
		sample.Rate = float64(timed.values) / timed.elapsed.Seconds()
		sample.P50, sample.P99 = percentile(timed.latencies, 0.5), percentile(timed.latencies, 0.99)
	}
	return sample, nil
}

// verify reads up to an end marker, so that a duplicate behind the last value is seen
// without waiting for one.
func (r *run) verify(ctx context.Context) error {
	if err := r.fill(ctx, 1, 0); err != nil {
		return err
	}
	_, err := r.consume(ctx, Drain, 1)
	return err
}

func percentile(sorted []time.Duration, share float64) time.Duration {
	return sorted[int(math.Ceil(share*float64(len(sorted))))-1]
}

// together runs a task count times side by side, and times them as a whole. The
// first error calls stop, which must make the others fail.
func together(count int, stop context.CancelFunc, task func(i int, own *timing) error) (timing, error) {
	parts := make([]timing, count)
	var running sync.WaitGroup
	first := make(chan error, count)
	start := time.Now()
	for i := range parts {
		running.Go(func() {
			if err := task(i, &parts[i]); err != nil {
				first <- err
				stop()
			}
		})
	}
	if running.Wait(); len(first) > 0 {
		return timing{}, <-first
	}
	total := timing{elapsed: time.Since(start)}
	for _, part := range parts {
		total.add(part)
	}
	return total, nil
}
