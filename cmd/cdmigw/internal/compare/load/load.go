// Package load runs workloads on a queue, times them and verifies their data. It
// does not know whether the gateway or a broker's own client stands behind the queue.
package load

import (
	"context"
	"time"
)

const (
	// Batch is how many values a batch or a drain handles at a time.
	Batch = 100
	// Wait is how long Reader.Take waits for a value.
	Wait = time.Second
)

// Queue is an empty scratch queue. Its writers and readers fail soon after their
// context ends, and each is used by one goroutine at a time.
type Queue interface {
	Writer(ctx context.Context) (Writer, error)
	// Reader fetches nothing before its first Take.
	Reader(ctx context.Context, mode Mode) (Reader, error)
}

// Writer enqueues.
type Writer interface {
	// Send returns once all values are confirmed. They are ASCII letters and digits,
	// and valid only during the call.
	Send(values [][]byte) error
	Close()
}

// Reader consumes.
type Reader interface {
	// Take shows up to most values to see, and then removes them from the queue.
	Take(most int, see func(value []byte)) error
	Close()
}

// Mode is the way in which a Reader consumes.
type Mode int

const (
	// Drain fills each batch, since the values are known to be there.
	Drain Mode = iota
	// Follow returns as soon as it has any value.
	Follow
	// Lock takes one value at a time, beside other readers.
	Lock
)

// Settings shape one run.
type Settings struct {
	ValueBytes       int
	Writers, Workers int
	// Rate is the values a second that the latency workload offers.
	Rate     int
	Duration time.Duration
	// MaxValues ends a run early. It is at least MinValues.
	MaxValues int
	// Patience is how long a value can stay away before it counts as lost.
	Patience time.Duration
}

// MinValues is the smallest run that leaves something to time after the warm-up.
func (s Settings) MinValues() int { return 2*max(Batch, s.Writers, s.Workers) + 1 }

// Sample is the outcome of one run.
type Sample struct {
	// Rate is in values a second.
	Rate     float64
	P50, P99 time.Duration
	Tally    Tally
}
