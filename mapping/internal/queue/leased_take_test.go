package queue

import (
	"testing"

	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

func TestHolesThatAMigrationCarriedOverAreNotCountedAsABacklog(t *testing.T) {
	const first = 1 + 2*maxHolds
	s := &leasedStore{q: new(Queue), p: new(part), leaseState: &leaseState{
		Next: 1, Skip: spans.Set{{Lo: 1, Hi: first}}, Sent: stampSet{{Ordinals: spans.Set{{Hi: 2 * maxHolds}}}},
	}}
	for designator, reachable := range map[uint64]bool{first: true, first + maxHolds: true, first + maxHolds + 1: false} {
		if err := s.checkReach(designator); (err == nil) != reachable {
			t.Errorf("a read from %d, with the oldest value at %d, got %v", designator, first, err)
		}
	}
}
