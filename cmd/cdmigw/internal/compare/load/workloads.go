package load

import (
	"context"
	"fmt"
)

// Workload is one way to use a queue.
type Workload struct {
	Name  string
	Title string
	// Timed says what one latency sample spans.
	Timed string
	// Paced marks a workload whose rate is set, so that only its latency tells anything.
	Paced bool

	run func(*run, context.Context) (timing, error)
}

// Workloads returns every workload, in the order in which they run.
func Workloads(s Settings) []Workload {
	return []Workload{
		{Name: "single", Title: "Enqueue, one writer", Timed: "one enqueue",
			run: func(r *run, ctx context.Context) (timing, error) { return r.write(ctx, 1, 1) }},
		{Name: "writers", Title: fmt.Sprintf("Enqueue, %d writers", s.Writers), Timed: "one enqueue",
			run: func(r *run, ctx context.Context) (timing, error) { return r.write(ctx, r.Writers, 1) }},
		{Name: "batches", Title: fmt.Sprintf("Enqueue, batches of %d", Batch), Timed: "one batch",
			run: func(r *run, ctx context.Context) (timing, error) { return r.write(ctx, 1, Batch) }},
		{Name: "drain", Title: fmt.Sprintf("Drain, %d at a time", Batch), Timed: "one read and its delete",
			run: func(r *run, ctx context.Context) (timing, error) { return r.rounds(ctx, Drain, 1, Batch) }},
		{Name: "workers", Title: fmt.Sprintf("Peek-lock, %d workers", s.Workers), Timed: "one lock and its completion",
			run: func(r *run, ctx context.Context) (timing, error) { return r.rounds(ctx, Lock, r.Workers, r.Workers) }},
		{Name: "latency", Title: fmt.Sprintf("End to end at %d/s", s.Rate), Timed: "from when a value was due to its arrival",
			Paced: true, run: (*run).pace},
	}
}
