package migrate_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/adminapi"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// crashing starts a migration that is killed at its n-th write, and restarts the
// gateway. It reports false if the migration finished in fewer writes.
func crashing(t *testing.T, g *rig.Gateway, n int, path, to string) (crashed bool) {
	g.CrashAt(n)
	_, _ = g.Try(http.MethodPost, "/-/api/migrate?path="+path, fmt.Sprintf(`{"to": %q}`, to), asJSON)
	testbroker.Eventually(t, "the crash or the end", func() bool {
		r, err := g.Try(http.MethodGet, "/-/api/queues?path="+path, "")
		return !g.Running() || err == nil && strings.Contains(r.Body, `"finished"`)
	})
	crashed = !g.Running()
	g.Crash()
	if list(g.Client, "path="+path).Queues[0].Migration == nil {
		// The request was not answered, so its sender repeats it.
		start(g.Client, path, to, false)
	}
	return crashed
}

// atEachWrite kills a migration at each of its writes in turn, each time of a new
// queue, and at the end checks them all.
func atEachWrite(t *testing.T, g *rig.Gateway, to string, prepare func(n int) (path string), check func(n int)) {
	var paths []string
	for crashed := true; crashed; {
		paths = append(paths, prepare(len(paths)))
		crashed = crashing(t, g, len(paths), paths[len(paths)-1], to)
		await(t, g.Client, paths[len(paths)-1], adminapi.Finished)
	}
	if len(paths) < 6 {
		t.Fatalf("a migration had only %d writes to be killed at", len(paths))
	}
	for n, path := range paths {
		if m := status(g.Client, path); m.Target.Count != uint64(len(crashValues)) {
			t.Fatalf("killed at write %d: %+v", n+1, m)
		}
		check(n)
	}
}

var crashValues = []string{"a", "b", "c", "d"}

func TestAKilledMigrationResumes(t *testing.T) {
	t.Parallel()
	for _, pair := range [][2]string{{rig.Embedded, rig.Rabbit}, {rig.Rabbit, rig.LocalSQS}, {rig.LocalSQS, rig.NATS}} {
		t.Run(pair[0]+"-"+pair[1], func(t *testing.T) {
			t.Parallel()
			g := rig.Start(t, brief(t, pair[0], pair[1]))
			atEachWrite(t, g, pair[1], func(n int) string {
				path := fmt.Sprint("/q", n)
				g.Create(path)
				g.Enqueue(path, crashValues...)
				return path
			}, func(n int) {
				g.Enqueue(fmt.Sprint("/q", n), "after")
				g.WantQueue(fmt.Sprint("/q", n), "0-4", "a", "b", "c", "d", "after")
			})
		})
	}
}

func TestAKilledMigrationOfAnExposedQueueResumes(t *testing.T) {
	t.Parallel()
	rig.Each(t, []string{rig.Rabbit, rig.LocalSQS, rig.NATS}, func(t *testing.T, b rig.Backend) {
		native, base := b.Native(t), brief(t, b.Name)+"expose:\n"
		g := rig.New(t, base)
		var queues []string
		send, readers := native.Send, "shared"
		switch b.Name {
		case rig.Rabbit:
			send = sendWithIDs(t, b)
		case rig.NATS:
			// A shared consumer gives back what a killed gateway held only after half a minute.
			readers = "exclusive"
		}
		atEachWrite(t, g, rig.Embedded, func(n int) string {
			queues = append(queues, native.Create(rig.Unique("killed")+map[string]string{"sqs": ".fifo"}[b.Driver]))
			send(queues[n], crashValues...)
			g.Config += fmt.Sprintf("  - {path: /q%d, backend: %s, queue: %s, readers: %s}\n", n, b.Name, queues[n], readers)
			g.Crash()
			return fmt.Sprint("/q", n)
		}, func(n int) {
			g.WantQueue(fmt.Sprint("/q", n), "0-3", crashValues...)
			if depth := native.Depth(queues[n]); depth != 0 {
				t.Fatalf("killed at write %d, %d messages stayed in the source", n+1, depth)
			}
		})
	})
}

// sendWithIDs sends RabbitMQ messages that can be told from their twins after a crash.
func sendWithIDs(t *testing.T, b rig.Backend) func(queue string, bodies ...string) {
	channel := b.AMQP(t)
	return func(queue string, bodies ...string) {
		for _, body := range bodies {
			message := amqp.Publishing{Body: []byte(body), MessageId: rig.Unique("id")}
			rig.Must(channel.PublishWithDeferredConfirm("", queue, false, false, message))(t).Wait()
		}
	}
}

// brief is a configuration in which what a killed gateway held on SQS soon comes back.
func brief(t *testing.T, names ...string) string {
	return strings.ReplaceAll(config(t, names...), "driver: sqs,", "driver: sqs, visibility: 2s,")
}

func TestNothingLeavesTheSourceWithoutTheTargetsConfirmation(t *testing.T) {
	t.Parallel()
	source := rig.Shared(t, rig.NATS)
	target, link := rig.Shared(t, rig.Rabbit).Via(t)
	native := source.Native(t)
	queue := native.Create(rig.Unique("confirm"))
	g := rig.Start(t, rig.Config(source, target)+exposing(source.Name, queue, "exclusive"))
	start(g.Client, "/legacy", target.Name, true)
	await(t, g.Client, "/legacy", adminapi.Following)

	// The target now stores what it is sent, and its confirmations are lost.
	g.Enqueue("/legacy", "first")
	stored, name := rig.Shared(t, rig.Rabbit).Native(t), g.BrokerQueue("/legacy")
	link.DropReplies()
	native.Send(queue, "second")
	testbroker.Eventually(t, "the target to store it", func() bool { return stored.Depth(name) == 2 })
	link.Down()
	testbroker.Eventually(t, "the gateway to wait", func() bool { return status(g.Client, "/legacy").Problem != "" })
	if depth := native.Depth(queue); depth != 1 {
		t.Fatalf("the source has %d messages, want the unconfirmed one", depth)
	}
	link.Up()
	testbroker.Eventually(t, "the message to leave the source", func() bool { return native.Depth(queue) == 0 })
	g.WantQueue("/legacy", "0-1", "first", "second")
}

func TestAMigrationWaitsOutItsTarget(t *testing.T) {
	t.Parallel()
	source := rig.Shared(t, rig.NATS)
	target, link := rig.Shared(t, rig.Rabbit).Via(t)
	g := rig.Start(t, rig.Config(source, target))
	g.Create("/q")
	values := rig.Numbered(0, 3000)
	g.Enqueue("/q", values...)
	native, queue := source.Native(t), g.BrokerQueue("/q")
	start(g.Client, "/q", target.Name, false)
	link.Down()
	var m adminapi.Migration
	testbroker.Eventually(t, "the migration to wait", func() bool {
		m = status(g.Client, "/q")
		return m.Problem != "" || m.State == adminapi.Finished
	})
	if m.State == adminapi.Running && native.Depth(queue) < len(values)-int(m.Target.Count) {
		t.Fatalf("the source has %d messages, and the target confirmed %d", native.Depth(queue), m.Target.Count)
	}
	link.Up()
	await(t, g.Client, "/q", adminapi.Finished)
	g.WantQueue("/q", "0-2999", values...)
}
