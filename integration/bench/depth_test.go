package bench_test

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// backlog is a queue that is kept at one depth. Each value is its own designator.
type backlog struct {
	b           *testing.B
	gateway     *rig.Gateway
	first, next int
	// resident is the most memory seen after a read and delete.
	resident float64
}

func newBacklog(b *testing.B, g *rig.Gateway, depth int) *backlog {
	q := &backlog{b: b, gateway: g}
	g.Create("/q")
	for q.next < depth {
		q.add(min(1000, depth-q.next))
	}
	return q
}

func numbered(first, count int) []string {
	values := make([]string, count)
	for i := range values {
		number := strconv.Itoa(first + i)
		values[i] = number + value[len(number):]
	}
	return values
}

func (q *backlog) add(count int) {
	q.gateway.Enqueue("/q", numbered(q.next, count)...)
	q.next += count
}

// p50 times a read and a range delete of 100 values. Checking and refilling are off
// the clock.
func (q *backlog) p50() float64 {
	var latencies []float64
	for start := time.Now(); time.Since(start) < *duration; q.add(100) {
		before := time.Now()
		read := q.gateway.Get("/q?queueValues;values:100")
		deleted := q.gateway.Delete(fmt.Sprintf("/q?values:%d-%d", q.first, q.first+99))
		latencies = append(latencies, milliseconds(time.Since(before)))

		deleted.Want(http.StatusNoContent)
		if !slices.Equal(read.Want(http.StatusOK).Object().Values(), numbered(q.first, 100)) {
			q.b.Fatalf("the values from %d are wrong", q.first)
		}
		q.first += 100
		q.resident = max(q.resident, megabytes(q.b, q.gateway, "VmRSS"))
	}
	return spreadOf(latencies).Median
}

// megabytes reads a figure of a process's memory.
func megabytes(b *testing.B, g *rig.Gateway, field string) float64 {
	kibibytes, err := strconv.ParseFloat(procField(fmt.Sprintf("/proc/%d/status", g.Process().Pid), field), 64)
	if err != nil {
		b.Fatalf("this row needs %s from Linux's /proc", field)
	}
	return kibibytes * 1024 / 1e6
}

func deepQueue(b *testing.B) {
	deep, shallow := newBacklog(b, serve(b, ""), *depth), newBacklog(b, serveBeside(b, ""), 1000)
	times := interleave(deep.p50, shallow.p50)
	work, against := fmt.Sprint("Embedded at a depth of ", *depth), "a depth of 1000"
	line{work + ", read and delete 100, p50", against, "ms", times[0], times[1], atMost(1.2)}.record(b)
	line{work + ", most resident while reading", against, "MB", exactly(deep.resident), exactly(shallow.resident), figureAtMost(256, "MB")}.record(b)
	line{work: work + ", most resident with the filling", unit: "MB", gateway: exactly(megabytes(b, deep.gateway, "VmHWM"))}.record(b)
}
