package rig

import (
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// JetStream connects to a NATS backend until the test ends.
func (b Backend) JetStream(t testing.TB) jetstream.JetStream {
	t.Helper()
	conn := Must(nats.Connect(b.URL))(t)
	t.Cleanup(conn.Close)
	return Must(jetstream.New(conn))(t)
}

type nativeNATS struct {
	t  testing.TB
	js jetstream.JetStream
}

func (n nativeNATS) stream(queue string) jetstream.Stream {
	n.t.Helper()
	return Must(n.js.Stream(n.t.Context(), queue))(n.t)
}

func (n nativeNATS) Create(name string) string {
	n.t.Helper()
	config := jetstream.StreamConfig{Name: name, Subjects: []string{"cdmigw.queue." + name}, Retention: jetstream.WorkQueuePolicy}
	Must(n.js.CreateStream(n.t.Context(), config))(n.t)
	return name
}

func (n nativeNATS) Delete(queue string) { Check(n.t, n.js.DeleteStream(n.t.Context(), queue)) }

func (n nativeNATS) Send(queue string, bodies ...string) {
	n.t.Helper()
	subject := n.stream(queue).CachedInfo().Config.Subjects[0]
	for _, body := range bodies {
		Must(n.js.Publish(n.t.Context(), subject, []byte(body)))(n.t)
	}
}

func (n nativeNATS) Take(queue string) (string, bool) {
	n.t.Helper()
	stream := n.stream(queue)
	state := stream.CachedInfo().State
	if state.Msgs == 0 {
		return "", false
	}
	msg := Must(stream.GetMsg(n.t.Context(), state.FirstSeq))(n.t)
	Check(n.t, stream.DeleteMsg(n.t.Context(), state.FirstSeq))
	return string(msg.Data), true
}

func (n nativeNATS) Depth(queue string) int { return int(n.stream(queue).CachedInfo().State.Msgs) }
