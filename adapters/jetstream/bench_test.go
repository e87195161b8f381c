package jetstream_test

import (
	"crypto/rand"
	"math"
	"strings"
	"testing"

	js "github.com/nats-io/nats.go/jetstream"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/adapters/jetstream"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

const benchBatch = 100

func embeddedFixture(b *testing.B) *fixture {
	conn := embeddedConn(b)
	return &fixture{TB: b, name: "bench", driver: newDriver(b, jetstream.Options{Conn: conn}), native: need(js.New(conn))(b)}
}

func reportRate(b *testing.B, perRound int) {
	b.ReportMetric(float64(b.N*perRound)/b.Elapsed().Seconds(), "messages/s")
}

func BenchmarkNativePublish(b *testing.B) {
	f, body := embeddedFixture(b), make([]byte, 256)
	f.log()
	for b.Loop() {
		need(f.native.Publish(b.Context(), f.subject(), body))(b)
	}
	reportRate(b, 1)
}

func BenchmarkPublish(b *testing.B) {
	f, m := embeddedFixture(b), numbered(1, 256)[0]
	log := f.log()
	for b.Loop() {
		m.ID = strings.ToLower(rand.Text())
		f.publish(log, m)
	}
	reportRate(b, 1)
}

func BenchmarkPublishAtomic(b *testing.B) {
	log, messages := embeddedFixture(b).log(), numbered(benchBatch, 256)
	for b.Loop() {
		must(b, log.PublishAtomic(b.Context(), messages))
	}
	reportRate(b, benchBatch)
}

func BenchmarkDrain(b *testing.B) {
	b.Run("Embedded", func(b *testing.B) { drain(b, embeddedFixture(b)) })
	b.Run("Old", func(b *testing.B) { drain(b, newFixture(b, testbroker.OldNATS(b).URL)) })
}

func drain(b *testing.B, f *fixture) {
	ctx, log, messages := b.Context(), f.log(), make([]adapters.Message, benchBatch)
	for i := range messages {
		messages[i] = adapters.Message{Body: make([]byte, 256), MediaType: "text/plain", Encoding: "utf-8"}
	}
	for range b.N {
		if log.Traits().AtomicBatch > 0 {
			must(b, log.PublishAtomic(ctx, messages))
		} else {
			f.publish(log, messages...)
		}
	}
	b.ResetTimer()
	for range b.N {
		state := need(log.State(ctx))(b)
		entries := need(log.Read(ctx, state.First, state.Last, benchBatch, math.MaxInt32))(b)
		need(log.State(ctx))(b)
		must(b, log.Trim(ctx, entries[benchBatch-1].Sequence))
	}
	reportRate(b, benchBatch)
}
