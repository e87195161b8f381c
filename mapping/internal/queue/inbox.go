package queue

import (
	"slices"
	"sync"
	"time"
)

const (
	// crowd is the number of writers in one write from which the next waits for them.
	crowd     = 8
	maxGather = 5 * time.Millisecond
)

// inbox gathers the batches that arrive while the turn is taken, so that writers
// share a broker write and a lone writer waits for nothing.
type inbox struct {
	mu      sync.Mutex
	batches []*batch
	// led says that a writer is fetching the turn on behalf of all.
	led bool

	// expected is how many writers were about when the last write ended, and until is
	// how long the next may wait for them. gathered is signalled when they have come.
	expected int
	until    time.Time
	gathered chan struct{}
}

// put reports whether the caller must lead.
func (in *inbox) put(b *batch) (lead bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.batches = append(in.batches, b)
	if len(in.batches) >= in.expected {
		signal(in.gathered)
	}
	lead, in.led = !in.led, true
	return lead
}

// take returns the next batches, and reports whether some are left over. If none
// are, the next writer leads.
func (in *inbox) take() (batches []*batch, more bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	n, values, bytes := 0, 0, 0
	for ; n < len(in.batches); n++ {
		b := in.batches[n]
		values += len(b.messages)
		for _, m := range b.messages {
			bytes += weight(m)
		}
		// A repeated key must see how its first use ended.
		repeat := b.key != nil && slices.ContainsFunc(in.batches[:n], func(earlier *batch) bool {
			return earlier.key != nil && earlier.key.ID == b.key.ID
		})
		if n > 0 && (values > stepValues || bytes > stepBytes || repeat) {
			break
		}
	}
	batches, in.batches = in.batches[:n:n], slices.Clone(in.batches[n:])
	in.led = len(in.batches) > 0
	return batches, in.led
}

// expect notes a write that served many writers. They will be back at once, and a
// write costs much the same however many share it.
func (in *inbox) expect(served int, took time.Duration) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.expected = 0; served >= crowd {
		in.expected, in.until = served+len(in.batches), time.Now().Add(min(took, maxGather))
	}
}

// gather waits for the writers that are expected. It does not wait unless a crowd was
// served a moment ago.
func (in *inbox) gather() {
	in.mu.Lock()
	if len(in.batches) >= in.expected || time.Now().After(in.until) {
		in.mu.Unlock()
		return
	}
	gathered, timer := make(chan struct{}, 1), time.NewTimer(time.Until(in.until))
	in.gathered = gathered
	in.mu.Unlock()
	defer timer.Stop()
	select {
	case <-gathered:
	case <-timer.C:
	}
}
