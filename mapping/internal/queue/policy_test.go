package queue

import (
	"testing"

	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

func TestAMoveWithinAFullQueueNeedsNoRoom(t *testing.T) {
	for _, overflow := range []Overflow{Reject, DiscardIncoming, DiscardOldest} {
		h := newBench(t).a
		h.SetPolicy(Policy{MaxLength: 3, Overflow: overflow})
		must(0, h.Enqueue(t.Context(), messagesOf("1", "2"), nil))
		must(0, h.TransferTo(t.Context(), h, Transfer{Span: spans.One(1), Move: true, MaxCount: 1}))
		wantDesignators(t, h.local, 0, 2, 3)
	}
}
