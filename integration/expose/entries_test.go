package expose_test

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestOnlyTheConfigurationExposesAndRemoves(t *testing.T) {
	t.Parallel()
	queues := newLegacies(t, "rabbit-quorum", "fauxqs-standard", "nats-workqueue")
	g := rig.Start(t, config(exclusive, queues...))
	g.Delete("/legacy/").Want(http.StatusConflict, "configuration")
	g.Put("/moved/", `{"move": "/legacy/"}`).Want(http.StatusConflict, "configuration")
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
		q.send("a", "b")
		c.Delete(q.path).Want(http.StatusConflict, "configuration")
		c.Put("/"+q.kind, fmt.Sprintf(`{"move": %q}`, q.path)).Want(http.StatusConflict, "configuration")
		claim := fmt.Sprintf(`{"metadata": {"cdmigw_backend": %q, "cdmigw_broker_queue": %q}}`, q.backend.Name, q.name)
		if c.Put("/"+q.kind, claim).Status == http.StatusCreated && c.BrokerQueue("/"+q.kind) == q.name {
			t.Error("a client exposed a queue")
		}
		c.WantQueue(q.path, "0-1", "a", "b")
	})

	g.Config, _, _ = strings.Cut(g.Config, "expose:")
	g.Restart()
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
		c.Get(q.path).Want(http.StatusNotFound)
		q.wantNative(t, "a", "b")
	})
	g.Delete("/legacy/").Want(http.StatusNoContent)
}

func TestEntriesTradePathsAndChangeReaders(t *testing.T) {
	t.Parallel()
	queues := newLegacies(t, "rabbit-classic", "fauxqs-standard")
	g := rig.Start(t, config(exclusive, queues...))
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
		c.Put(q.path+"?metadata:kind", fmt.Sprintf(`{"metadata": {"kind": %q}}`, q.kind)).Want(http.StatusNoContent)
		c.Enqueue(q.path, "a", "b", "c")
		wantValues(t, c, q.path, "a")
	})

	queues[0].path, queues[1].path = queues[1].path, queues[0].path
	g.Config = config(shared, queues...)
	g.Restart()
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
		c.Get(q.path+"?metadata:kind").Want(http.StatusOK, q.kind)
		q.wantNative(t, "a", "b", "c")
		if got := c.QueueValues(q.path); got != "" {
			t.Errorf("after native consumers took all, queueValues is %q", got)
		}
		c.Enqueue(q.path, "d", "e")
		wantValues(t, c, q.path, "d")
	})

	g.Config = config(exclusive, queues...)
	g.Restart()
	each(t, g, queues, func(_ *testing.T, c *rig.Client, q *legacy) { c.WantQueue(q.path, "1-2", "d", "e") })
}

func TestAQueueThatIsMissingOrOutOfReachAtTheStart(t *testing.T) {
	t.Parallel()
	var missing []*legacy
	for _, kind := range []string{"rabbit-classic", "fauxqs-standard", "nats-workqueue"} {
		backend, _, _ := strings.Cut(kind, "-")
		missing = append(missing, planLegacy(t, rig.Shared(t, backend), kind))
	}
	far := newLegacies(t, "oldnats-interest")[0]
	rig.Check(t, far.stream.DeleteConsumer(t.Context(), "native"))
	var link *testbroker.Link
	far.backend, link = far.backend.Via(t)
	link.Down()

	g := rig.Start(t, config(exclusive, append(missing, far)...))
	each(t, g, missing, func(t *testing.T, c *rig.Client, q *legacy) {
		c.Get(q.path).Want(http.StatusConflict, q.name)
		q.create(t)
		q.send("a")
		c.WantQueue(q.path, "0-0", "a")
	})
	g.Get(far.path).Want(http.StatusServiceUnavailable)
	link.Up()
	// Without a consumer the stream would drop the message, and no request comes to make one.
	testbroker.Eventually(t, "the gateway's consumer", func() bool {
		_, err := far.stream.Consumer(t.Context(), "cdmigw")
		return err == nil
	})
	far.send("a")
	g.WantQueue(far.path, "0-0", "a")
}

func TestAWorkQueueWithAConsumerCannotBeExclusive(t *testing.T) {
	t.Parallel()
	q := newLegacies(t, "nats-workqueue")[0]
	rig.Must(q.stream.CreateConsumer(t.Context(), jetstream.ConsumerConfig{Durable: "billing"}))(t)
	rig.Start(t, config(exclusive, q)).Get(q.path).Want(http.StatusConflict, "billing", "shared")
}

func TestPrefixesFollowTheBroker(t *testing.T) {
	t.Parallel()
	queues := newLegacies(t, "rabbit-classic", "fauxqs-standard", "nats-workqueue", "oldnats-workqueue")
	var backends []rig.Backend
	entries := "expose:\n"
	for _, q := range queues {
		backends = append(backends, q.backend)
		entries += fmt.Sprintf("  - {path: /%s/, backend: %[1]s, prefix: %q, readers: exclusive}\n", q.backend.Name, q.name+"-")
		q.native.Create(q.name + "-gone")
		q.native.Send(q.native.Create(q.name+"-kept"), "a")
	}
	rabbit := queues[0]
	rabbit.native.Send(rabbit.native.Create(rabbit.name+"-a/b?c%d é\t"), "odd")
	reserved := rabbit.native.Create("cdmi_" + rabbit.name)
	entries += fmt.Sprintf("  - {path: /reserved/, backend: rabbit, prefix: %q}\n", reserved)

	g := rig.Start(t, rig.Config(backends...)+entries)
	lists := func(c *rig.Client, container string, names ...string) func() bool {
		return func() bool {
			return slices.Equal(sorted(c.Get(container).Want(http.StatusOK).Object().Children), sorted(names))
		}
	}
	odd := rabbit.name + "-a%2Fb%3Fc%25d é%09"
	testbroker.Eventually(t, "the reserved name", lists(g.Client, "/reserved/", "%63"+reserved[1:]))
	testbroker.Eventually(t, "the odd name", lists(g.Client, "/rabbit/", odd, rabbit.name+"-gone", rabbit.name+"-kept"))
	g.WantQueue("/rabbit/"+url.PathEscape(odd), "0-0", "odd")
	rabbit.native.Delete(rabbit.name + "-a/b?c%d é\t")
	g.Delete("/rabbit/").Want(http.StatusConflict)

	kept := func(q *legacy) string { return "/" + q.backend.Name + "/" + q.name + "-kept" }
	read := func(t *testing.T, c *rig.Client, q *legacy) {
		testbroker.Eventually(t, "the queue", func() bool { return c.Get(kept(q)).Status == http.StatusOK })
		c.WantQueue(kept(q), "0-0", "a")
	}
	each(t, g, queues, read)
	g.Restart()
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
		// This second delivery puts the value into custody.
		read(t, c, q)
		q.native.Delete(q.name + "-kept")
		q.native.Delete(q.name + "-gone")
		q.native.Create(q.name + "-late")
		testbroker.Eventually(t, "the listing", lists(c, "/"+q.backend.Name+"/", q.name+"-kept", q.name+"-late"))
		read(t, c, q)
	})
	g.Restart()
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
		c.Post(kept(q), rig.ValuesBody("b")).Want(http.StatusConflict, "does not exist")
		rig.Equal(t, "the values", consume(t, c, kept(q), 0, 1), []string{"a"})
	})
	g.Restart()
	each(t, g, queues, func(t *testing.T, c *rig.Client, q *legacy) {
		testbroker.Eventually(t, "the listing", lists(c, "/"+q.backend.Name+"/", q.name+"-late"))
	})
}
