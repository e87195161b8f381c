package bench_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// inProcess is the stricter baseline: the same server and disk, with no socket to cross.
const inProcess = " in process, same fsync"

type comparison struct{ Gateway, Native side }

type side struct {
	Rate, P50Milliseconds spread
	SQS                   struct{ RequestsPerValue, SendsPerValue float64 }
}

// compare runs cdmigw compare. The workloads come back in its own order.
func compare(b *testing.B, backend rig.Backend, workloads string) []comparison {
	cmd := rig.Command(b, "compare", backend.Name, "--config", rig.File(b, "cdmigw.yaml", rig.Config(backend)),
		"--data-dir", b.TempDir(), "--workloads", workloads, "--json", "-", "--size", fmt.Sprint(valueBytes),
		"--writers", fmt.Sprint(writers), "--duration", duration.String(), "--repeats", fmt.Sprint(*repeats))
	var progress bytes.Buffer
	cmd.Env, cmd.Stderr = append(cmd.Env, gatewayEnv...), &progress
	output, err := cmd.Output()
	if err != nil {
		b.Fatalf("%v: %s", err, &progress)
	}
	var report struct {
		Backends [1]struct {
			Workloads []comparison
			Behaviour struct {
				Gateway struct{ Duplicates, OutOfOrder int }
			}
		}
	}
	rig.Check(b, json.Unmarshal(output, &report, json.MatchCaseInsensitiveNames(true)))
	if seen := report.Backends[0].Behaviour.Gateway; seen.Duplicates+seen.OutOfOrder > 0 {
		b.Fatalf("the gateway broke a promise: %+v", seen)
	}
	return report.Backends[0].Workloads
}

func rate(b *testing.B, backend, workload, work, against string, least float64) {
	c := compare(b, rig.Shared(b, backend), workload)[0]
	line{work, against, "values/s", c.Gateway.Rate, c.Native.Rate, atLeast(least)}.record(b)
}

func embeddedWriters(b *testing.B) {
	rate(b, rig.Embedded, "writers", "Embedded, 64 single-value writers", "nats.go `Publish`"+inProcess, 2.5)
}

func embeddedBatches(b *testing.B) {
	rate(b, rig.Embedded, "batches", "Embedded, batches of 100", "nats.go async publish"+inProcess, 6)
}

func embeddedDrain(b *testing.B) {
	rate(b, rig.Embedded, "drain", "Embedded, drain 100 at a time", "nats.go pull consumer on a work queue"+inProcess, 2)
}

func rabbitBatches(b *testing.B) {
	rate(b, rig.Rabbit, "batches", "RabbitMQ, batches of 100", "amqp091-go with confirms", 0.7)
}

func rabbitDrain(b *testing.B) {
	rate(b, rig.Rabbit, "drain", "RabbitMQ, drain 100 at a time", "amqp091-go with acks", 0.6)
}

func latency(b *testing.B, backend rig.Backend, title, against string) {
	c := compare(b, backend, "single")[0]
	line{title + ", one writer, p50", against, "ms", c.Gateway.P50Milliseconds, c.Native.P50Milliseconds, atMost(1.6)}.record(b)
}

func embeddedLatency(b *testing.B) {
	latency(b, rig.Shared(b, rig.Embedded), "Embedded", "nats.go"+inProcess)
}

func jetStreamLatency(b *testing.B) {
	server := testbroker.StartNATS(b, "jetstream {sync_interval: always}")
	latency(b, rig.On(rig.NATS, "jetstream", server), "nats-server with `sync_interval: always`", "nats.go over TCP")
}

func rabbitLatency(b *testing.B) {
	latency(b, rig.Shared(b, rig.Rabbit), "RabbitMQ", "amqp091-go with confirms")
}

// sqsRequests takes its baseline from the native writers, which send one value a
// request, and the native workers, which receive and delete one.
func sqsRequests(b *testing.B) {
	c := compare(b, rig.Shared(b, rig.LocalSQS), "writers,workers")
	sending, taking := c[0].Native.SQS, c[1].Native.SQS
	line{
		"SQS emulator, enqueue at 64 writers, read and delete", "one request each", "requests/value",
		exactly(c[0].Gateway.SQS.RequestsPerValue), exactly(sending.SendsPerValue + taking.RequestsPerValue - taking.SendsPerValue),
		figureAtMost(0.4, "requests/value"),
	}.record(b)
}
