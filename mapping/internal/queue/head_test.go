package queue

import (
	"log/slog"
	"testing"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/internal/embedded"
	"github.com/cdmigw/cdmigw/mapping/internal/index"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

func TestAValueThatStaysDoesNotKeepTheSegmentsBehindIt(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	server, err := embedded.Start(t.TempDir(), slog.New(slog.DiscardHandler))
	check(err)
	t.Cleanup(func() { _ = server.Close() })
	conn, err := server.Connect("index")
	check(err)
	t.Cleanup(conn.Close)
	x, err := index.Open(t.Context(), conn, 1, time.Minute)
	check(err)
	engine := &Engine{Options: Options{Index: x}, ctx: t.Context()}

	const next = 20
	h, err := openHead(engine, "head.q.p", 0)
	check(err)
	for first := uint64(0); first < next; first += 2 {
		entries := make([]entry, 2)
		for i := range entries {
			designator := first + uint64(i)
			entries[i].Value = Value{Designator: designator, Message: adapters.Message{Body: []byte{byte(designator)}}}
		}
		check(h.append(first, entries))
	}
	live := spans.Set{spans.One(1), spans.One(10)}
	h.collectBetween(live, next)
	h.collectBetween(live, next)

	h, err = openHead(engine, "head.q.p", next)
	check(err)
	if len(h.segments) != 2 {
		t.Errorf("the index has %d segments for 2 values", len(h.segments))
	}
	for designator := range live.All() {
		en, err := h.get(designator)
		if check(err); en.Body[0] != byte(designator) {
			t.Errorf("value %d has the body %v", designator, en.Body)
		}
	}
}
