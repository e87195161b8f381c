package migrate_test

import (
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/adminapi"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// legacy returns a gateway that exposes a new native queue, which keeps its order.
func legacy(t *testing.T, b rig.Backend, readers string, bodies ...string) (*rig.Gateway, rig.Native, string) {
	native := b.Native(t)
	queue := native.Create(rig.Unique("legacy") + map[string]string{"sqs": ".fifo"}[b.Driver])
	native.Send(queue, bodies...)
	return rig.Start(t, rig.Config(b)+exposing(b.Name, queue, readers)), native, queue
}

func TestALegacyQueueStaysAndItsEntryDoesNotUndoTheMigration(t *testing.T) {
	t.Parallel()
	rig.Each(t, rig.All[1:], func(t *testing.T, b rig.Backend) {
		values := rig.Numbered(0, 25)
		g, native, queue := legacy(t, b, "exclusive", values...)
		// Values in the head, held or in custody, move like the rest.
		rig.Equal(t, "the head", g.Peek("/legacy", 12).Values(), values[:12])
		migrate(t, g.Client, "/legacy", rig.Embedded)
		native.Send(queue, "late")
		g.Restart()
		g.WantQueue("/legacy", "0-24", values...)
		if q := list(g.Client, "path=/legacy").Queues[0]; q.Backend != rig.Embedded || q.Custody != 0 {
			t.Fatalf("after a restart: %+v", q)
		}
		g.Config = rig.Config(b)
		g.Restart()
		g.WantQueue("/legacy", "0-24", values...)
		g.Delete("/legacy").Want(http.StatusNoContent)
		rig.Equal(t, "the legacy queue", rig.TakeN(t, native, queue, 1), []string{"late"})
	})
}

func TestFollowForwardsUntilItIsStopped(t *testing.T) {
	t.Parallel()
	rig.Each(t, []string{rig.NATS, rig.Rabbit, rig.Fauxqs}, func(t *testing.T, b rig.Backend) {
		g, native, queue := legacy(t, b, "shared", "v0")
		var over atomic.Bool
		var producer sync.WaitGroup
		sent := 1
		producer.Go(func() {
			for ; !over.Load() && sent < 60; sent++ {
				native.Send(queue, rig.Numbered(sent, 1)...)
			}
		})
		t.Cleanup(producer.Wait)
		start(g.Client, "/legacy", rig.Embedded, true)
		await(t, g.Client, "/legacy", adminapi.Following)
		over.Store(true)
		producer.Wait()
		arrived := func(n int) {
			testbroker.Eventually(t, "forwarding", func() bool { return len(g.Peek("/legacy", 100).Value) >= n })
		}
		arrived(sent)
		g.Restart()
		native.Send(queue, rig.Numbered(sent, 3)...)
		arrived(sent + 3)

		g.Do(http.MethodPost, "/-/api/stop-following?path=/legacy", "", asJSON).Want(http.StatusAccepted)
		if m := await(t, g.Client, "/legacy", adminapi.Finished); int(m.Target.Count+m.Forwarded) != sent+3 {
			t.Fatalf("%+v, want %d values in all", m, sent+3)
		}
		native.Send(queue, "late")
		rig.Equal(t, "the legacy queue", rig.TakeN(t, native, queue, 1), []string{"late"})
		rig.Equal(t, "the queue", g.Peek("/legacy", 100).Values(), rig.Numbered(0, sent+3))
	})
}

func TestAMigrationWaitsForWhatAnotherConsumerHolds(t *testing.T) {
	t.Parallel()
	b := rig.Shared(t, rig.Fauxqs)
	g, _, queue := legacy(t, b, "shared", "a", "b", "c")
	url := rig.QueueURL(t, b.SQS(), queue)
	held := rig.Must(b.SQS().ReceiveMessage(t.Context(), &sqs.ReceiveMessageInput{QueueUrl: url, VisibilityTimeout: 600}))(t).Messages[0]
	start(g.Client, "/legacy", rig.Embedded, false)
	testbroker.Eventually(t, "the migration to wait", func() bool { return status(g.Client, "/legacy").Problem != "" })
	wantText(t, status(g.Client, "/legacy").Problem, "another consumer holds them")
	rig.Must(b.SQS().DeleteMessage(t.Context(), &sqs.DeleteMessageInput{QueueUrl: url, ReceiptHandle: held.ReceiptHandle}))(t)
	await(t, g.Client, "/legacy", adminapi.Finished)
	g.WantQueue("/legacy", "0-1", "b", "c")
}
