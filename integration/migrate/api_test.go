package migrate_test

import (
	"errors"
	"net/http"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/adminapi"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func paths(page adminapi.Queues) (paths []string) {
	for _, q := range page.Queues {
		paths = append(paths, q.Path)
	}
	return paths
}

func TestAContainerMigratesAndIsListed(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, config(t, rig.NATS, rig.Rabbit))
	g.Create("/c/")
	g.Create("/c/sub/")
	all := []string{"/c/a", "/c/b", "/c/sub/d", "/outside"}
	for _, path := range all {
		g.Create(path)
		g.Enqueue(path, path)
	}
	old := g.BrokerQueue("/c/a")
	start(g.Client, "/c/", rig.Rabbit, false)
	for _, path := range all[:3] {
		await(t, g.Client, path, adminapi.Finished)
		g.WantQueue(path, "0-0", path)
	}
	js := rig.Shared(t, rig.NATS).JetStream(t)
	testbroker.Eventually(t, "the gateway to delete the stream that it had made", func() bool {
		_, err := js.Stream(t.Context(), old)
		return errors.Is(err, jetstream.ErrStreamNotFound)
	})

	for query, want := range map[string][]string{
		"": all, "backend=nats": all[3:], "migrated=true": all[:3], "contains=SUB": all[2:3],
		"path=/c&direct=true": all[:2], "offset=1&limit=2": all[1:3], "offset=9": nil,
	} {
		rig.Equal(t, query, paths(list(g.Client, query)), want)
	}
	g.Restart()
	if page := list(g.Client, "limit=1"); page.Total != 4 || page.Queues[0].Depth != nil {
		t.Fatalf("without counting: %+v", page)
	}
	if q := list(g.Client, "limit=1&count=true").Queues[0]; q.Depth == nil || *q.Depth != 1 {
		t.Fatalf("with counting: %+v", q)
	}

	for query, text := range map[string]string{"limit=1001": "limit", "count=maybe": "count", "pth=/c": "pth", "path=c": "slash", "path=/c/../x": "full path"} {
		g.Get("/-/api/queues?"+query).Want(http.StatusBadRequest, text)
	}
	g.Get("/-/api/queues?path=/50%").Want(http.StatusBadRequest, "%25")
	g.Get("/-/api/queues?path=/none").Want(http.StatusNotFound)
	const route = "/-/api/migrate?path=/outside"
	g.Do(http.MethodPost, route, `{"to": "rabbit"}`, "Content-Type: text/plain").Want(http.StatusUnsupportedMediaType)
	g.Do(http.MethodPost, route, `{"to": "rabit"}`, asJSON).Want(http.StatusBadRequest, "embedded, nats, rabbit")
	g.Do(http.MethodPost, route, "\ufeff"+`{"to": "nats"}`, asJSON).Want(http.StatusAccepted)
	g.Do(http.MethodPost, route, `{"to": "rabbit", "dryRun": true}`, asJSON).Want(http.StatusBadRequest, "dryRun")
	g.Do(http.MethodPost, "/-/api/migrate", `{"to": "rabbit"}`, asJSON).Want(http.StatusBadRequest, "path")
	rig.Equal(t, "after the refused requests", paths(list(g.Client, "backend=nats")), all[3:])
}
