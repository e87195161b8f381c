package queue

import (
	"testing"

	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

func TestReadAfterADeleteOverHolesSkipsNothing(t *testing.T) {
	q := newBench(t).a.local
	must(0, q.Enqueue(t.Context(), messagesOf("1", "2", "3", "4"), nil))
	must(0, q.do(t.Context(), func() error { return q.remove(spans.Set{{Lo: 1, Hi: 3}}) }))
	must(0, q.DeleteRange(t.Context(), 0, 3))
	must(0, q.Enqueue(t.Context(), lone, nil))
	wantDesignators(t, q, 4, 5)
}
