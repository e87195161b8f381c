package load

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// faulty is a queue in memory that can tamper with one value.
type faulty struct {
	// tamper gets the queue with the value at its end.
	tamper func(values [][]byte) [][]byte
	victim int
	// stall holds up every write for a time, from the victim on.
	stall time.Duration
	err   error

	mu      sync.Mutex
	values  [][]byte
	stored  int
	stalled time.Time
}

func (q *faulty) Writer(context.Context) (Writer, error)       { return q, nil }
func (q *faulty) Reader(context.Context, Mode) (Reader, error) { return q, nil }
func (q *faulty) Close()                                       {}

func (q *faulty) Send(values [][]byte) error {
	q.mu.Lock()
	pause := max(time.Millisecond, time.Until(q.stalled))
	q.mu.Unlock()
	time.Sleep(pause)

	q.mu.Lock()
	defer q.mu.Unlock()
	for _, value := range values {
		q.values = append(q.values, bytes.Clone(value))
		if q.stored++; q.stored == q.victim {
			if q.stalled = time.Now().Add(q.stall); q.tamper != nil {
				q.values = q.tamper(q.values)
			}
			if q.err != nil {
				return q.err
			}
		}
	}
	return nil
}

func (q *faulty) Take(most int, see func([]byte)) error {
	time.Sleep(time.Millisecond)
	q.mu.Lock()
	defer q.mu.Unlock()
	count := min(most, len(q.values))
	for _, value := range q.values[:count] {
		see(value)
	}
	q.values = q.values[count:]
	return nil
}

var settings = Settings{ValueBytes: 32, Writers: 4, Workers: 3, Rate: 200, Duration: time.Second, MaxValues: 450, Patience: time.Second}

// runOn runs on a clock that moves only while all goroutines sleep.
func runOn(t *testing.T, q *faulty, name string, s Settings) (sample Sample, err error) {
	synctest.Test(t, func(t *testing.T) {
		all := Workloads(s)
		sample, err = all[slices.IndexFunc(all, func(w Workload) bool { return w.Name == name })].Run(t.Context(), q, s)
	})
	return sample, err
}

func TestEveryWorkloadNoticesEveryFault(t *testing.T) {
	alter := func(change func(value []byte) []byte) func([][]byte) [][]byte {
		return func(v [][]byte) [][]byte { return append(v[:len(v)-1], change(v[len(v)-1])) }
	}
	for name, fault := range map[string]struct {
		tamper func([][]byte) [][]byte
		want   Tally
	}{
		"none":      {nil, Tally{}},
		"loss":      {func(v [][]byte) [][]byte { return v[:len(v)-1] }, Tally{Lost: 1}},
		"duplicate": {func(v [][]byte) [][]byte { return append(v, v[len(v)-1]) }, Tally{Duplicates: 1}},
		"last byte": {alter(func(v []byte) []byte { v[len(v)-1] ^= 1; return v }), Tally{Lost: 1, Corrupt: 1}},
		"label":     {alter(func(v []byte) []byte { v[5] = 'f'; return v }), Tally{Lost: 1, Corrupt: 1}},
		"cut short": {alter(func(v []byte) []byte { return v[:len(v)-1] }), Tally{Lost: 1, Corrupt: 1}},
	} {
		for _, w := range Workloads(settings) {
			t.Run(name+"/"+w.Name, func(t *testing.T) {
				q := &faulty{tamper: fault.tamper, victim: 150}
				sample, err := runOn(t, q, w.Name, settings)
				if fault.want.Values = q.stored; err != nil || sample.Tally != fault.want {
					t.Fatalf("got %+v and %v, want %+v", sample.Tally, err, fault.want)
				}
				if q.stored > settings.MaxValues {
					t.Errorf("sent %d values, past the limit of %d", q.stored, settings.MaxValues)
				}
			})
		}
	}
}

func TestNoticesDisorder(t *testing.T) {
	swap := func(v [][]byte) [][]byte { slices.Reverse(v[len(v)-2:]); return v }
	sample, err := runOn(t, &faulty{tamper: swap, victim: 50}, "batches", settings)
	if err != nil || sample.Tally.OutOfOrder != 1 || !sample.Tally.Intact() {
		t.Fatalf("got %+v and %v, want one value out of order", sample.Tally, err)
	}
}

func TestAFailedWriteFailsTheRun(t *testing.T) {
	refused := errors.New("refused")
	for _, w := range Workloads(settings)[:5] {
		if _, err := runOn(t, &faulty{victim: 150, err: refused}, w.Name, settings); !errors.Is(err, refused) {
			t.Errorf("%s: got %v, want %v", w.Name, err, refused)
		}
	}
}

// Each call to the queue takes a millisecond, so the right figures are known.
func TestFigures(t *testing.T) {
	s := settings
	s.MaxValues, s.Duration = 100_000, 50*time.Millisecond
	for name, rate := range map[string]float64{"single": 1000, "writers": 4000, "batches": 100_000, "drain": 100_000, "workers": 3000} {
		sample, err := runOn(t, new(faulty), name, s)
		if err != nil || sample.Rate < rate-1 || sample.Rate > rate+1 || sample.P50 != time.Millisecond || sample.P99 != time.Millisecond {
			t.Errorf("%s: got %+v and %v, want the rate %v at 1ms", name, sample, err, rate)
		}
	}
}

func TestTheSmallestRunStillTimesSomething(t *testing.T) {
	s := settings
	s.MaxValues = s.MinValues()
	for _, w := range Workloads(s) {
		if sample, err := runOn(t, new(faulty), w.Name, s); err != nil || sample.Rate <= 0 || sample.Tally.Values > s.MaxValues {
			t.Errorf("%s: got %+v and %v", w.Name, sample, err)
		}
	}
}

// The stall holds up one write. Timed from each send, the median would not show it.
func TestAStallCountsAgainstEveryValueThatItHeldUp(t *testing.T) {
	s := settings
	s.Writers = 1
	sample, err := runOn(t, &faulty{victim: 10, stall: 800 * time.Millisecond}, "latency", s)
	if err != nil || sample.P50 < 300*time.Millisecond || sample.P99 < 750*time.Millisecond {
		t.Fatalf("got %+v and %v, want the stall in the median", sample, err)
	}
}
