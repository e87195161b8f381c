package migrate_test

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/adminapi"
)

const benchBatch = 1000

var benchValues = flag.Uint64("values", 100_000, "how many values the benchmark moves, in whole thousands")

var benchBody = strings.Repeat("x", 256)

// BenchmarkMigrate moves a queue from NATS to RabbitMQ and back. Each direction is set
// against the slower of the two things that it needs, as the native clients do them.
func BenchmarkMigrate(b *testing.B) {
	rabbitIn, rabbitOut := nativeRabbit(b)
	natsIn, natsOut := nativeNATS(b)
	b.Logf("native values/s: RabbitMQ in %.0f, out %.0f; NATS in %.0f, out %.0f", rabbitIn, rabbitOut, natsIn, natsOut)
	g := rig.Start(b, config(b, rig.NATS, rig.Rabbit))
	g.Create("/q")
	batch := make([]string, benchBatch)
	for i := range batch {
		batch[i] = benchBody
	}
	for range *benchValues / benchBatch {
		g.Enqueue("/q", batch...)
	}
	for b.Loop() {
		for _, leg := range []struct {
			to     string
			native float64
		}{{rig.Rabbit, min(natsOut, rabbitIn)}, {rig.NATS, min(rabbitOut, natsIn)}} {
			start(g.Client, "/q", leg.to, false)
			// The most memory in use during each half shows whether it grows with the values moved.
			var peak [2]float64
			m := status(g.Client, "/q")
			for ; m.State == adminapi.Running; m = status(g.Client, "/q") {
				half := min(1, m.Target.Count*2 / *benchValues)
				peak[half] = max(peak[half], residentMiB(g))
				time.Sleep(100 * time.Millisecond)
			}
			if m.Target.Count != *benchValues || m.Source != m.Target {
				b.Fatalf("%+v", m)
			}
			rate := float64(*benchValues) / m.Finished.Sub(m.Started).Seconds()
			b.ReportMetric(rate, "to-"+leg.to+"-values/s")
			b.ReportMetric(rate/leg.native, "to-"+leg.to+"-of-native")
			b.ReportMetric(peak[0], "to-"+leg.to+"-MiB-first-half")
			b.ReportMetric(peak[1], "to-"+leg.to+"-MiB-second-half")
		}
	}
}

// residentMiB is 0 where there is no /proc.
func residentMiB(g *rig.Gateway) float64 {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/statm", g.Process().Pid))
	var size, resident float64
	_, _ = fmt.Sscan(string(text), &size, &resident)
	return resident * float64(os.Getpagesize()) / (1 << 20)
}

// rate times the batches of one run.
func rate(batch func()) float64 {
	started := time.Now()
	for range *benchValues / benchBatch {
		batch()
	}
	return float64(*benchValues) / time.Since(started).Seconds()
}

func nativeRabbit(b *testing.B) (in, out float64) {
	channel := rig.Shared(b, rig.Rabbit).AMQP(b)
	queue := rig.Must(channel.QueueDeclare(rig.Unique("bench"), true, false, false, false, amqp.Table{"x-queue-type": "quorum"}))(b).Name
	message := amqp.Publishing{Body: []byte(benchBody), DeliveryMode: amqp.Persistent}
	in = rate(func() {
		var confirms [benchBatch]*amqp.DeferredConfirmation
		for i := range confirms {
			confirms[i] = rig.Must(channel.PublishWithDeferredConfirm("", queue, false, false, message))(b)
		}
		for _, confirm := range confirms {
			if !confirm.Wait() {
				b.Fatal("RabbitMQ refused a message")
			}
		}
	})
	rig.Check(b, channel.Qos(2*benchBatch, 0, false))
	deliveries := rig.Must(channel.Consume(queue, "", false, false, false, false, nil))(b)
	out = rate(func() {
		for range benchBatch - 1 {
			<-deliveries
		}
		rig.Check(b, (<-deliveries).Ack(true))
	})
	rig.Must(channel.QueueDelete(queue, false, false, false))(b)
	return in, out
}

func nativeNATS(b *testing.B) (in, out float64) {
	js, name := rig.Shared(b, rig.NATS).JetStream(b), rig.Unique("bench")
	stream := rig.Must(js.CreateStream(b.Context(), jetstream.StreamConfig{Name: name, Retention: jetstream.WorkQueuePolicy}))(b)
	in = rate(func() {
		for range benchBatch {
			rig.Must(js.PublishAsync(name, []byte(benchBody)))(b)
		}
		<-js.PublishAsyncComplete()
	})
	consumer := rig.Must(stream.CreateConsumer(b.Context(), jetstream.ConsumerConfig{Durable: "bench", MaxAckPending: 4 * benchBatch}))(b)
	messages := rig.Must(consumer.Messages(jetstream.PullMaxMessages(benchBatch)))(b)
	defer messages.Stop()
	out = rate(func() {
		for range benchBatch {
			rig.Check(b, rig.Must(messages.Next())(b).Ack())
		}
	})
	return in, out
}
