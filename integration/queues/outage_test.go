package queues_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestOutageCostsOnlyItsOwnQueues(t *testing.T) {
	t.Parallel()
	rig.Each(t, []string{rig.NATS, rig.Rabbit, rig.Fauxqs}, func(t *testing.T, b rig.Backend) {
		b, link := b.Via(t)
		link.Down()
		g := rig.Start(t, rig.Config(b))
		g.CreateOn(rig.Embedded, "/other")
		unavailable := func(r rig.Response) {
			t.Helper()
			if r.Want(http.StatusServiceUnavailable, b.Name).Header.Get("Retry-After") == "" || strings.Contains(r.Body, "guest") {
				t.Fatalf("no Retry-After, or a credential: %v %s", r.Header, r.Body)
			}
		}
		unavailable(g.Put("/q", "{}"))
		g.Get("/q").Want(http.StatusNotFound)

		link.Up()
		testbroker.Eventually(t, "the first connection", func() bool { return g.Put("/q", "{}").Status == http.StatusCreated })
		g.Enqueue("/q", "a", "b", "c")
		g.Peek("/q", 1)

		link.Down()
		testbroker.Eventually(t, "the outage to show", func() bool { return g.Get("/q?queueValues").Status != http.StatusOK })
		unavailable(g.Get("/q?values:3"))
		unavailable(g.Post("/q", rig.ValuesBody("lost", "lost")).Want(http.StatusServiceUnavailable, `"outcome":"unchanged"`))
		unavailable(g.Delete("/q"))
		g.Enqueue("/other", "still served")
		g.WantQueue("/other", "0-0", "still served")
		g.Get("/?children").Want(http.StatusOK, `"q"`)

		link.Up()
		testbroker.Eventually(t, "the reconnection", func() bool { return g.Post("/q", rig.ValuesBody("d")).Status == http.StatusNoContent })
		testbroker.Eventually(t, "reads", func() bool { return g.Get("/q?values:9").Status == http.StatusOK })
		g.WantQueue("/q", "0-3", "a", "b", "c", "d")
	})
}

func TestDeletingAQueueDeletesItsBrokerQueue(t *testing.T) {
	onEach(t, []string{rig.NATS}, func(t *testing.T, g *rig.Gateway, b rig.Backend) {
		g.Create("/a/")
		g.Create("/a/b/")
		g.Create("/a/b/q")
		js := b.JetStream(t)
		for path, queue := range map[string]string{"/q": g.BrokerQueue("/q"), "/a/": g.BrokerQueue("/a/b/q")} {
			rig.Must(js.Stream(t.Context(), queue))(t)
			g.Delete(path).Want(http.StatusNoContent)
			if _, err := js.Stream(t.Context(), queue); err == nil {
				t.Errorf("the stream %s outlived %s", queue, path)
			}
		}
		// Each recovery can bring back an older version of a deleted record.
		for range 4 {
			g.Crash()
			g.Get("/?children").Want(http.StatusOK, `"children":[]`)
		}
	})
}
