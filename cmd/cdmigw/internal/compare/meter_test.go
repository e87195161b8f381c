package compare

import (
	"context"
	"math"
	"testing"
)

func TestMeterStopsAtItsLimit(t *testing.T) {
	ctx, stop := context.WithCancelCause(t.Context())
	defer stop(nil)
	m := &meter{limit: 4, stop: stop}
	for _, action := range []string{"CreateQueue", "SendMessageBatch", "ReceiveMessage"} {
		m.count(action)
	}
	if used := m.take(); used != (usage{1, 1}) || ctx.Err() != nil {
		t.Fatalf("below the limit: got %+v and %v", used, ctx.Err())
	}
	if m.count("DeleteMessageBatch"); ctx.Err() == nil {
		t.Fatal("the meter did not stop at its limit")
	}
}

func TestCost(t *testing.T) {
	for _, c := range []struct {
		usage   usage
		bytes   int
		dollars float64
	}{
		{usage{100, 200}, 256, 1.50},
		{usage{10, 20}, 256, 0.15},
		// Ten of these are three chunks of 64 KiB, both in and out.
		{usage{10, 20}, 16 << 10, 0.35},
	} {
		if got := c.usage.cost(100, c.bytes, 0.50).DollarsPerMillion; math.Abs(got-c.dollars) > 1e-9 {
			t.Errorf("%+v of %d bytes: got $%v, want $%v", c.usage, c.bytes, got, c.dollars)
		}
	}
}
