package queue

import (
	"time"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

// Value is a message with its designator. Its slices are shared: do not change them.
type Value struct {
	adapters.Message
	Designator uint64
	// Stored is when the value was enqueued, or else when the gateway first saw it.
	Stored time.Time
}

// Fitting returns how many leading values fit a count and a weight. The first
// always does.
func Fitting(values []Value, count, bytes int) int {
	for i, v := range values {
		if bytes -= weight(v.Message); i == count || i > 0 && bytes < 0 {
			return i
		}
	}
	return len(values)
}

// weight is what a message counts toward a limit on memory. It is never zero, so
// that empty bodies are bounded too.
func weight(m adapters.Message) int {
	n := 1 + len(m.Body) + len(m.MediaType)
	for _, h := range m.Headers {
		n += len(h.Name) + len(h.Value)
	}
	return n
}

func designators(values []Value) spans.Set {
	var set spans.Set
	for _, v := range values {
		set.Add(spans.One(v.Designator))
	}
	return set
}

// Messages returns the messages of values, for enqueuing elsewhere.
func Messages(values []Value) []adapters.Message {
	messages := make([]adapters.Message, len(values))
	for i, v := range values {
		messages[i] = v.Message
	}
	return messages
}

// Extent is what a queue holds at one instant.
type Extent struct {
	// First and Last are the lowest and highest designator, if Count is not 0.
	First, Last uint64
	Count       uint64
	Bytes       uint64
}

func (e Extent) followedBy(next Extent) Extent {
	if e.Count == 0 {
		return next
	}
	if next.Count > 0 {
		e.Last = next.Last
	}
	e.Count += next.Count
	e.Bytes += next.Bytes
	return e
}
