package queue

import (
	"testing"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

// filledHead has the values below next in segments of two, each with its designator as its body.
func filledHead(t *testing.T, next uint64) *head {
	h := must(openHead(newBench(t).Engine, "head.q.p", 0))
	for first := uint64(0); first < next; first += 2 {
		entries := make([]entry, 2)
		for i := range entries {
			designator := first + uint64(i)
			entries[i].Value = Value{Designator: designator, Message: adapters.Message{Body: []byte{byte(designator)}}}
		}
		must(0, h.append(first, entries))
	}
	return h
}

func TestAValueThatStaysDoesNotKeepTheSegmentsBehindIt(t *testing.T) {
	const next = 20
	h := filledHead(t, next)
	live := spans.Set{spans.One(1), spans.One(10)}
	h.collectBetween(live, next)
	h.collectBetween(live, next)

	h = must(openHead(h.engine, h.key, next))
	if len(h.segments) != 2 {
		t.Errorf("the index has %d segments for 2 values", len(h.segments))
	}
	for designator := range live.All() {
		if en := must(h.get(designator)); en.Body[0] != byte(designator) {
			t.Errorf("value %d has the body %v", designator, en.Body)
		}
	}
}

func TestAScanLeavesWhatItPassedInTheIndexOnly(t *testing.T) {
	const next = 20
	s := &leasedStore{head: filledHead(t, next), leaseState: &leaseState{Next: next, Live: spans.Set{{Hi: next}}}}
	must(0, s.read(&reading{count: 1, scanning: true}, spans.One(7)))
	for _, segment := range s.head.segments {
		if cached := segment.entries != nil; cached != (segment.first >= 6) {
			t.Errorf("after a scan from 7, the segment at %d is in memory: %v", segment.first, cached)
		}
	}
	if en := must(s.head.get(1)); en.Body[0] != 1 {
		t.Errorf("value 1 has the body %v", en.Body)
	}
}
