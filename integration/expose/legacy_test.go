package expose_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/nats-io/nats.go/jetstream"
	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// A kind of queue is a backend's name and a type.
var (
	allKinds = slices.Concat(competing, []string{"nats-limits", "nats-interest", "oldnats-limits", "oldnats-interest"})
	// In these, each message goes to one reader only.
	competing = []string{
		"rabbit-classic", "rabbit-quorum", "fauxqs-standard", "fauxqs-fifo", "localsqs-standard", "localsqs-fifo",
		"nats-workqueue", "oldnats-workqueue",
	}
	retentions = map[string]jetstream.RetentionPolicy{
		"limits": jetstream.LimitsPolicy, "interest": jetstream.InterestPolicy, "workqueue": jetstream.WorkQueuePolicy,
	}
)

// legacy is a queue that the gateway did not make.
type legacy struct {
	kind, name, path string
	backend          rig.Backend
	native           rig.Native
	// stream is set on JetStream, and consumer if native readers have one there.
	stream   jetstream.Stream
	consumer jetstream.Consumer
}

func newLegacies(t *testing.T, kinds ...string) []*legacy {
	t.Helper()
	queues := make([]*legacy, len(kinds))
	for i, kind := range kinds {
		backend, _, _ := strings.Cut(kind, "-")
		queues[i] = planLegacy(t, rig.Shared(t, backend), kind)
		queues[i].create(t)
	}
	return queues
}

// planLegacy names a queue without making it.
func planLegacy(t *testing.T, b rig.Backend, kind string) *legacy {
	q := &legacy{kind: kind, name: rig.Unique("legacy"), path: "/legacy/" + kind, backend: b, native: b.Native(t)}
	if q.is("fifo") {
		q.name += ".fifo"
	}
	return q
}

func (q *legacy) is(word string) bool { return slices.Contains(strings.Split(q.kind, "-"), word) }

func (q *legacy) create(t *testing.T) {
	t.Helper()
	_, variety, _ := strings.Cut(q.kind, "-")
	switch {
	case q.is("quorum"):
		q.declareQuorum(t, amqp.Table{})
	case q.backend.Driver == "jetstream":
		config := jetstream.StreamConfig{Name: q.name, Subjects: []string{q.name}, Retention: retentions[variety]}
		q.stream = rig.Must(q.backend.JetStream(t).CreateStream(t.Context(), config))(t)
		if !q.is("workqueue") {
			q.addConsumer(t)
		}
	default:
		q.native.Create(q.name)
	}
}

func (q *legacy) declareQuorum(t *testing.T, arguments amqp.Table) {
	t.Helper()
	arguments["x-queue-type"] = "quorum"
	rig.Must(q.backend.AMQP(t).QueueDeclare(q.name, true, false, false, false, arguments))(t)
}

func (q *legacy) setAttributes(t *testing.T, attributes map[string]string) {
	t.Helper()
	client := q.backend.SQS()
	input := &sqs.SetQueueAttributesInput{QueueUrl: rig.QueueURL(t, client, q.name), Attributes: attributes}
	rig.Must(client.SetQueueAttributes(t.Context(), input))(t)
}

func (q *legacy) addConsumer(t *testing.T) {
	t.Helper()
	if q.stream != nil && q.consumer == nil {
		config := jetstream.ConsumerConfig{Durable: "native", AckPolicy: jetstream.AckExplicitPolicy}
		q.consumer = rig.Must(q.stream.CreateConsumer(t.Context(), config))(t)
	}
}

func (q *legacy) send(bodies ...string) { q.native.Send(q.name, bodies...) }

// take consumes one message as a native consumer.
func (q *legacy) take(t *testing.T) (string, bool) {
	t.Helper()
	if q.consumer == nil {
		return q.native.Take(q.name)
	}
	for message := range rig.Must(q.consumer.FetchNoWait(1))(t).Messages() {
		rig.Check(t, message.DoubleAck(t.Context()))
		return string(message.Data()), true
	}
	return "", false
}

// wantNative has a native consumer take exactly these messages, in any order.
func (q *legacy) wantNative(t *testing.T, want ...string) {
	t.Helper()
	var got []string
	testbroker.Eventually(t, "messages for a native consumer", func() bool {
		for body, ok := q.take(t); ok; body, ok = q.take(t) {
			got = append(got, body)
		}
		return len(got) >= len(want)
	})
	rig.Equal(t, "what a native consumer got", sorted(got), sorted(want))
}

func sorted(texts []string) []string { return slices.Sorted(slices.Values(texts)) }
