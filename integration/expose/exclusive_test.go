package expose_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestPeeksAndRestartsReachNoDeliveryLimit(t *testing.T) {
	t.Parallel()
	queues := newLegacies(t, "fauxqs-standard", "fauxqs-fifo")
	for _, q := range queues {
		dead := q.native.Create("dead-" + q.name)
		policy := fmt.Sprintf(`{"deadLetterTargetArn": "arn:aws:sqs:us-east-1:000000000000:%s", "maxReceiveCount": 2}`, dead)
		q.setAttributes(t, map[string]string{"RedrivePolicy": policy, "VisibilityTimeout": "2"})
	}
	quorum := planLegacy(t, rig.Shared(t, rig.Rabbit), "rabbit-quorum")
	quorum.declareQuorum(t, amqp.Table{"x-delivery-limit": 2})
	queues = append(queues, quorum)
	for _, q := range queues {
		q.send("a", "b", "c")
	}
	g := rig.Start(t, config(exclusive, queues...))
	for _, restart := range []func(){g.Restart, g.Crash, g.Restart, g.Restart, g.Crash} {
		each(t, g, queues, func(_ *testing.T, c *rig.Client, q *legacy) {
			for range 20 {
				c.WantQueue(q.path, "0-2", "a", "b", "c")
			}
		})
		restart()
	}
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
		rig.Equal(t, "the values", consume(t, c, q.path, 0, 3), []string{"a", "b", "c"})
		wantEmpty(t, c, q.path)
		if q.is("fauxqs") && q.native.Depth("dead-"+q.name) > 0 {
			t.Error("a message went to the dead-letter queue")
		}
	})
	g.Stop()
	quorum.wantNative(t)
}

func TestAHoldOutlastsAVisibilityTimeout(t *testing.T) {
	inBothModes(t, func(t *testing.T, readers string) {
		q := newLegacies(t, "fauxqs-standard")[0]
		q.backend.Extra = "visibility: 4s"
		q.setAttributes(t, map[string]string{"VisibilityTimeout": "2"})
		q.send("a")
		g := rig.Start(t, config(readers, q))
		wantValues(t, g.Client, q.path, "a")
		held := time.Now()
		testbroker.Eventually(t, "the hold to need renewing", func() bool {
			q.wantNative(t)
			return time.Since(held) > 5*time.Second
		})
		g.WantQueue(q.path, "0-0", "a")
		consume(t, g.Client, q.path, 0, 1)
		g.Stop()
		q.wantNative(t)
	})
}

func TestAHoldOutlastsTheConsumerTimeout(t *testing.T) {
	t.Parallel()
	broker := testbroker.StartRabbitMQ(t, "consumer_timeout = 2000")
	broker.Ctl(t, "eval", "application:set_env(rabbit, channel_tick_interval, 200).")
	told, untold := rig.On("told", "rabbitmq", broker), rig.On("untold", "rabbitmq", broker)
	told.Extra = "hold_limit: 500ms"
	queues := []*legacy{planLegacy(t, told, "told-classic"), planLegacy(t, untold, "untold-classic"), planLegacy(t, untold, "untold-quorum")}
	for _, q := range queues {
		q.create(t)
		q.send("twin", "twin")
	}
	g := rig.Start(t, config(exclusive, queues...))
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
		wantValues(t, c, q.path, "twin", "twin")
		testbroker.Eventually(t, "the holds to end", func() bool { return statusOf(t, c, q.path).Holds == 0 })
		if s := statusOf(t, c, q.path); q.is("told") && s.Custody != 2 {
			t.Errorf("past hold_limit the queue is %+v", s)
		}
		q.send("next")
		c.WantQueue(q.path, "0-2", "twin", "twin", "next")
		consume(t, c, q.path, 0, 3)
		wantEmpty(t, c, q.path)
		q.wantNative(t)
	})
}

func TestSQSHoldsOfAKilledGatewayHideNothing(t *testing.T) {
	t.Parallel()
	queues := newLegacies(t, "fauxqs-standard", "fauxqs-fifo")
	for _, q := range queues {
		q.backend.Extra = "visibility: 10m"
		q.send("a", "b", "c")
	}
	g := rig.Start(t, config(exclusive, queues...))
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) { wantValues(t, c, q.path, "a") })
	g.Crash()
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
		if got := c.QueueValues(q.path); got != "0-2" {
			t.Errorf("queueValues is %q, want 0-2", got)
		}
		wantValues(t, c, q.path, "a", "b")
		c.Delete(q.path + "?values:0-0").Want(http.StatusNoContent)
	})
	g.Kill()
	g.Config = rig.Config(queues[0].backend)
	g.Start()
	each(t, g, queues, func(t *testing.T, _ *rig.Client, q *legacy) { q.wantNative(t, "b", "c") })
}

func TestCustodyOutlastsItsEntryUntilItIsHandedBack(t *testing.T) {
	t.Parallel()
	queues := newLegacies(t, "rabbit-classic", "fauxqs-fifo", "nats-workqueue")
	for _, q := range queues {
		q.send("a", "b", "c")
	}
	g := rig.Start(t, config(exclusive, queues...))
	read := func(_ *testing.T, c *rig.Client, q *legacy) { c.WantQueue(q.path, "0-2", "a", "b", "c") }
	each(t, g, queues, read)
	// A message that comes back is taken into custody.
	g.Restart()
	each(t, g, queues, read)
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
		q.wantNative(t)
		handBack(c, q.path, 3)
		c.WantQueue(q.path, "3-5", "a", "b", "c")
	})
	g.Restart()
	each(t, g, queues, func(_ *testing.T, c *rig.Client, q *legacy) { c.WantQueue(q.path, "3-5", "a", "b", "c") })

	g.Config, _, _ = strings.Cut(g.Config, "expose:")
	g.Restart()
	if got := strings.Count(g.Log(), "hand them back with cdmigw hand-back"); got != len(queues) {
		t.Errorf("the log tells of handing back %d times", got)
	}
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
		c.Delete(q.path).Want(http.StatusConflict)
		rig.Equal(t, "the values", consume(t, c, q.path, 3, 1), []string{"a"})
		handBack(c, q.path, 2)
		c.Get(q.path).Want(http.StatusNotFound)
		q.wantNative(t, "b", "c")
	})
}
