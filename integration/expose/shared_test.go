package expose_test

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func withNativeConsumers(t *testing.T, kinds ...string) []*legacy {
	queues := newLegacies(t, kinds...)
	for _, q := range queues {
		q.addConsumer(t)
	}
	return queues
}

func TestBesideANativeConsumerEachMessageIsReadOnce(t *testing.T) {
	t.Parallel()
	queues := withNativeConsumers(t, competing...)
	g := rig.Start(t, config(shared, queues...))
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
		q.send(rig.Numbered(0, 15)...)
		c.Enqueue(q.path, rig.Numbered(15, 15)...)
		var gateway, native []string
		testbroker.Eventually(t, "all messages to be read", func() bool {
			held := c.Peek(q.path, 2).Values()
			for _, deleted := range []bool{false, true} {
				if deleted && len(held) > 0 {
					c.Delete(fmt.Sprintf("%s?values:%d", q.path, len(held))).Want(http.StatusNoContent)
				}
				if body, ok := q.take(t); ok {
					native = append(native, body)
				}
			}
			gateway = append(gateway, held...)
			return len(gateway)+len(native) >= 30
		})
		rig.Equal(t, "what both read", sorted(slices.Concat(gateway, native)), sorted(rig.Numbered(0, 30)))
		if len(gateway) == 0 || len(native) == 0 {
			t.Errorf("the gateway read %q and the native consumer %q", gateway, native)
		}
		wantEmpty(t, c, q.path)
	})
}

func TestAHoldThatIsNotReadIsReleased(t *testing.T) {
	t.Parallel()
	queues := withNativeConsumers(t, competing...)
	g := rig.Start(t, config("hold: 1s", queues...))
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
		q.send("first")
		wantValues(t, c, q.path, "first")
		q.wantNative(t, "first")

		q.send("second")
		wantValues(t, c, q.path, "second")
		testbroker.Eventually(t, "the designator to be retired", func() bool { return c.QueueValues(q.path) == "2-2" })
		c.Delete(q.path + "?values:0-1").Want(http.StatusNoContent)
		c.Delete(q.path + "?value").Want(http.StatusConflict)
		q.wantNative(t, "second")
	})
}

func TestASharedDeleteReachesOnlyWhatIsHeld(t *testing.T) {
	t.Parallel()
	queues := withNativeConsumers(t, competing...)
	g := rig.Start(t, config(shared, queues...))
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
		q.send("a", "b", "c")
		testbroker.Eventually(t, "the count", func() bool { return c.QueueValues(q.path) == "0-2" })
		c.Delete(q.path + "?value").Want(http.StatusConflict)
		wantValues(t, c, q.path, "a")
		for _, query := range []string{"?values:2", "?values:0-1", "?values:0-99"} {
			c.Delete(q.path+query).Want(http.StatusConflict, "it holds 1")
		}
		c.Delete(q.path + "?value").Want(http.StatusNoContent)
		q.wantNative(t, "b", "c")
	})
}

func TestAKilledGatewayReleasesSharedSQSHoldsAtItsStart(t *testing.T) {
	t.Parallel()
	q := newLegacies(t, "fauxqs-standard")[0]
	q.backend.Extra = "visibility: 10m"
	q.send("a", "b")
	g := rig.Start(t, config(shared, q))
	wantValues(t, g.Client, q.path, "a", "b")
	g.Crash()
	q.wantNative(t, "a", "b")
}

// The server delivers a held message again when a renewal is late.
func TestAHoldThatLapsedAndCameBackIsNotAcknowledged(t *testing.T) {
	t.Parallel()
	q := newLegacies(t, "nats-workqueue")[0]
	consumer := jetstream.ConsumerConfig{Durable: "native", AckPolicy: jetstream.AckExplicitPolicy, AckWait: time.Hour}
	q.consumer = rig.Must(q.stream.CreateConsumer(t.Context(), consumer))(t)
	g := rig.Start(t, config(shared, q))
	q.send("a")
	wantValues(t, g.Client, q.path, "a")

	// A negative acknowledgement has the same effect as the end of the ack wait.
	lapse := "$JS.ACK." + q.name + ".native.1.1.1.0.0"
	rig.Must(q.backend.JetStream(t).Conn().Request(lapse, []byte("-NAK"), time.Minute))(t)
	q.send("b")
	wantValues(t, g.Client, q.path, "a", "b")
	g.Stop()
	q.wantNative(t, "a", "b")
}
