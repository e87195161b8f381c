package servicebus_test

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// usage reads a Linux process's peak resident megabytes and its processor time.
func usage(b *testing.B, g *rig.Gateway) (megabytes float64, cpu time.Duration) {
	read := func(name string) string {
		return string(rig.Must(os.ReadFile(fmt.Sprintf("/proc/%d/%s", g.Process().Pid, name)))(b))
	}
	number := func(text string) float64 { return rig.Must(strconv.ParseFloat(text, 64))(b) }
	stat := strings.Fields(read("stat"))
	peak := regexp.MustCompile(`VmHWM:\s+(\d+) kB`).FindStringSubmatch(read("status"))[1]
	return number(peak) * 1024 / 1e6, time.Duration(number(stat[13])+number(stat[14])) * 10 * time.Millisecond
}

// BenchmarkIdleWaiters reports what 5,000 waiting clients cost. The target for
// total-MB is 150. One operation is a second of waiting, so keep to -benchtime 40x.
func BenchmarkIdleWaiters(b *testing.B) {
	for _, name := range rig.Three {
		b.Run(name, func(b *testing.B) {
			g := rig.Start(b, rig.Config(rig.Shared(b, name)))
			q := at(b, g.Client, "/q").make("")
			q.settle()
			before, _ := usage(b, g)
			for range 5000 {
				dial(b, q, "POST", q.head+"?timeout=60", "")
			}
			q.settle()
			q.settle()
			_, start := usage(b, g)
			for b.Loop() {
				q.settle()
			}
			after, end := usage(b, g)
			b.ReportMetric(after, "total-MB")
			b.ReportMetric(after-before, "added-MB")
			b.ReportMetric(100*float64(end-start)/float64(b.Elapsed()), "%cpu")
		})
	}
}

// BenchmarkWake compares, in medians, the time from the start of an enqueue until a
// waiter has the value with that of an enqueue and a read. The target for ratio is 2.
func BenchmarkWake(b *testing.B) {
	for _, name := range []string{rig.Embedded, rig.NATS, rig.Rabbit} {
		b.Run(name, func(b *testing.B) {
			g := rig.Start(b, rig.Config(rig.Shared(b, name)))
			plain, waited := at(b, g.Client, "/plain").make(""), at(b, g.Client, "/waited").make("")
			var plainTimes, waitedTimes []time.Duration
			// The pause lets the waiter reach its wait. Both sides get it, to start equally cold.
			const pause = 20 * time.Millisecond
			for b.Loop() {
				time.Sleep(pause)
				start := time.Now()
				plain.send("a")
				r := plain.Do("POST", plain.head, "").Want(200)
				plainTimes = append(plainTimes, time.Since(start))
				plain.complete(plain.lockPath(r.Header.Get(lockHeader))).Want(204)

				answer := waited.begin("POST", waited.head+"?timeout=60", "")
				time.Sleep(pause)
				start = time.Now()
				waited.send("a")
				r = (<-answer).Want(200)
				waitedTimes = append(waitedTimes, time.Since(start))
				waited.complete(waited.lockPath(r.Header.Get(lockHeader))).Want(204)
			}
			median := func(times []time.Duration) float64 {
				return slices.Sorted(slices.Values(times))[len(times)/2].Seconds() * 1000
			}
			b.ReportMetric(median(plainTimes), "plain-ms")
			b.ReportMetric(median(waitedTimes), "waiter-ms")
			b.ReportMetric(median(waitedTimes)/median(plainTimes), "ratio")
		})
	}
}
