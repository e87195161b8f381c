package queue

import (
	"slices"
	"sync"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

// readAheadDuring runs a write of values to another part. Meanwhile it reads them again,
// for the source's checksum, and the step that follows them. write must not use this store.
func (s *logStore) readAheadDuring(values []Value, write func()) {
	sequences := s.sequences(spans.Span{Lo: values[0].Designator, Hi: spans.End})
	if s.ahead = nil; sequences.Empty() || s.hasHoles() {
		write()
		return
	}
	count := len(values) + stepValues
	ctx, cancel := s.q.engine.brokerContext(count)
	defer cancel()
	var reading sync.WaitGroup
	defer reading.Wait()
	reading.Go(func() {
		// A failure shows again in the read that this one was to spare.
		if entries, err := s.log.Read(ctx, sequences.Lo, sequences.Hi-1, count, 2*stepBytes); err == nil {
			s.ahead = entries
		}
	})
	write()
}

// readAhead returns the leading messages of a span of the log, if they were read ahead.
// A log without holes still has every one of them.
func (s *logStore) readAhead(sequences spans.Span) []adapters.Entry {
	from := slices.IndexFunc(s.ahead, func(e adapters.Entry) bool { return e.Sequence == sequences.Lo })
	if from < 0 || s.hasHoles() {
		return nil
	}
	rest := s.ahead[from:]
	return rest[:min(uint64(len(rest)), sequences.Hi-sequences.Lo)]
}
