package conformance_test

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

var manyValues = flag.Int("values", 1_000_000, "the larger count of BenchmarkCopyMemory, a multiple of 10000")

// BenchmarkCopyMemory reports the gateway's peak memory during a create by copy: its
// anonymous resident pages, as Linux counts them. Run it without -race, with -benchtime 1x.
func BenchmarkCopyMemory(b *testing.B) {
	for _, backend := range []string{rig.Embedded, rig.Rabbit} {
		for _, count := range []int{10_000, *manyValues} {
			b.Run(fmt.Sprintf("%s/%d", backend, count), func(b *testing.B) { copyMemory(b, backend, count) })
		}
	}
}

func copyMemory(b *testing.B, backend string, count int) {
	g := rig.Start(b, rig.Config(rig.Shared(b, backend)))
	g.Create("/src")
	for from := 0; from < count; from += 10_000 {
		g.Enqueue("/src", rig.Numbered(from, 10_000)...)
	}
	// What filling the source took is not the copy's.
	g.Restart()
	before, peak := residentMB(b, g), 0.0
	for b.Loop() {
		g.Put("/copy", `{"copy": "/src"}`).Want(202)
		for range time.Tick(50 * time.Millisecond) {
			if peak = max(peak, residentMB(b, g)); g.Get("/copy?completionStatus").Object().CompletionStatus != "Processing" {
				break
			}
		}
		g.Get("/copy?queueValues").Want(200, fmt.Sprintf(`"0-%d"`, count-1))
		g.Delete("/copy").Want(204)
	}
	g.Delete("/src").Want(204)
	b.ReportMetric(before, "idle-MB")
	b.ReportMetric(peak, "peak-MB")
}

func residentMB(b *testing.B, g *rig.Gateway) float64 {
	status := rig.Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", g.Process().Pid)))(b)
	_, rest, _ := strings.Cut(string(status), "RssAnon:")
	var kilobytes float64
	rig.Must(fmt.Sscan(rest, &kilobytes))(b)
	return kilobytes / 1024
}
