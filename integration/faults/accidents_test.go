package faults_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// accident is a gateway with a queue /q that has the values in initial, and has shown
// the first.
type accident struct {
	*rig.Gateway
	t       *testing.T
	backend rig.Backend
	// queue is the broker's name for /q.
	queue string
}

var oneOfEach = []string{rig.NATS, rig.Rabbit, rig.Fauxqs}

func startAccident(t *testing.T, b rig.Backend) accident {
	g := rig.Start(t, rig.Config(b))
	g.Create("/q")
	g.Enqueue("/q", initial...)
	g.Peek("/q", 1)
	return accident{g, t, b, g.BrokerQueue("/q")}
}

func onEachBroker(t *testing.T, names []string, test func(a accident)) {
	t.Parallel()
	rig.Each(t, names, func(t *testing.T, b rig.Backend) { test(startAccident(t, b)) })
}

// wantAfterLoss checks that the queue works on, and gives no designator out again. Only
// a head keeps a value that the broker has lost.
func (a accident) wantAfterLoss(logged string) {
	a.t.Helper()
	answered(a.t, func() rig.Response { return a.Post("/q", rig.ValuesBody("new")) }).Want(http.StatusNoContent)
	want, designators := []string{"v0", "new"}, "0-4"
	if a.backend.Driver == "jetstream" {
		want, designators = want[1:], "4-4"
	}
	answered(a.t, func() rig.Response { return a.Get("/q?values:2") })
	a.WantQueue("/q", designators, want...)
	a.Delete("/q?values:0-3").Want(http.StatusNoContent)
	a.WantQueue("/q", "4-4", "new")
	if !strings.Contains(a.Log(), logged) {
		a.t.Errorf("the log does not say %q", logged)
	}
}

func (a accident) lossReport(onJetStream string) string {
	if a.backend.Driver == "jetstream" {
		return onJetStream
	}
	return "values are gone from the broker"
}

func (a accident) stream() jetstream.Stream {
	return rig.Must(a.backend.JetStream(a.t).Stream(a.t.Context(), a.queue))(a.t)
}

func (a accident) changeStream(change func(*jetstream.StreamConfig)) {
	config := a.stream().CachedInfo().Config
	change(&config)
	rig.Must(a.backend.JetStream(a.t).UpdateStream(a.t.Context(), config))(a.t)
}

// setPolicy applies a RabbitMQ policy to the queue.
func (a accident) setPolicy(definition string) {
	rig.NewClient(a.t, a.backend.ManagementURL).Do(http.MethodPut, "/api/policies/%2F/"+a.queue,
		`{"pattern": "`+a.queue+`", "definition": `+definition+`}`, asJSON).Want(http.StatusCreated)
}

func TestBrokerQueueIsDeletedAndMadeAgain(t *testing.T) {
	onEachBroker(t, oneOfEach, func(a accident) {
		native := a.backend.Native(a.t)
		native.Delete(a.queue)
		answered(a.t, func() rig.Response { return a.Post("/q", rig.ValuesBody("refused")) }).Want(http.StatusConflict, a.queue)
		answered(a.t, func() rig.Response { return a.Get("/q?values:9") }).Want(http.StatusConflict, a.queue)
		native.Create(a.queue)
		a.wantAfterLoss(a.lossReport("deleted and made again"))

		native.Delete(a.queue)
		a.Delete("/q").Want(http.StatusNoContent)
	})
}

func TestStreamIsMadeAgainWhileTheGatewayIsDown(t *testing.T) {
	onEachBroker(t, []string{rig.NATS}, func(a accident) {
		a.Kill()
		// The gateway takes creation times within a second for those of one stream's replicas.
		created := a.stream().CachedInfo().Created
		testbroker.Eventually(a.t, "the stream to age", func() bool { return time.Since(created) > time.Second })
		native := a.backend.Native(a.t)
		native.Delete(a.queue)
		native.Create(a.queue)
		native.Send(a.queue, "new")
		a.Start()
		o := a.Peek("/q", 9)
		if first, _, _ := strings.Cut(o.QueueValues, "-"); len(first) < 2 || !slices.Equal(o.Values(), []string{"new"}) {
			a.t.Fatalf("the queue has %q at %s", o.Values(), o.QueueValues)
		}
	})
}

func TestBrokerQueueIsPurged(t *testing.T) {
	onEachBroker(t, oneOfEach, func(a accident) {
		switch b, t := a.backend, a.t; b.Driver {
		case "jetstream":
			rig.Check(t, a.stream().Purge(t.Context()))
		case "rabbitmq":
			rig.Must(b.AMQP(t).QueuePurge(a.queue, false))(t)
		default:
			rig.Must(b.SQS().PurgeQueue(t.Context(), &sqs.PurgeQueueInput{QueueUrl: rig.QueueURL(t, b.SQS(), a.queue)}))(t)
		}
		a.wantAfterLoss(a.lossReport("values are gone from the broker"))
	})
}

func TestMessagesExpire(t *testing.T) {
	onEachBroker(t, []string{rig.NATS}, func(a accident) {
		a.changeStream(func(c *jetstream.StreamConfig) { c.MaxAge, c.Duplicates = 200*time.Millisecond, 0 })
		testbroker.Eventually(a.t, "the messages to expire", func() bool { return a.backend.Native(a.t).Depth(a.queue) == 0 })
		a.changeStream(func(c *jetstream.StreamConfig) { c.MaxAge = 0 })
		a.wantAfterLoss("values are gone from the broker")
	})
}

func TestBrokerQueueIsFull(t *testing.T) {
	onEachBroker(t, []string{rig.NATS, rig.OldNATS, rig.Rabbit}, func(a accident) {
		if a.backend.Driver == "jetstream" {
			a.changeStream(func(c *jetstream.StreamConfig) { c.MaxMsgs = 8 })
		} else {
			a.setPolicy(`{"max-length": 6}`)
		}
		accepted := slices.Clone(initial)
		testbroker.Eventually(a.t, "a refusal", func() bool {
			batch := rig.Numbered(len(accepted), 3)
			r := a.Post("/q", rig.ValuesBody(batch...))
			if r.Status == http.StatusNoContent {
				accepted = append(accepted, batch...)
				return false
			}
			r.Want(http.StatusServiceUnavailable, "full")
			return true
		})
		rig.Equal(a.t, "the values", a.Peek("/q", len(accepted)+9).Values(), accepted)
		a.Delete("/q?values:0-9999").Want(http.StatusNoContent)
		answered(a.t, func() rig.Response { return a.Post("/q", rig.ValuesBody("room")) }).Want(http.StatusNoContent)
		rig.Equal(a.t, "the values", a.Peek("/q", 9).Values(), []string{"room"})
	})
}
