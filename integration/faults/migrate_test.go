package faults_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/adminapi"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// A leased queue that gets no value has nothing but a hole to show how far the
// numbering had come.
func TestEmptyQueueKeepsItsNumberingOverMigrations(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, rig.Config(backend(t, rig.Rabbit)))
	g.CreateOn(rig.Embedded, "/q")
	g.Enqueue("/q", "old")
	g.Delete("/servicebus/q!(queue/head)").Want(http.StatusOK, "old")
	migrateTo(t, g, rig.Rabbit)
	migrateTo(t, g, rig.Embedded)
	g.Enqueue("/q", "new")
	g.WantQueue("/q", "1-1", "new")
}

func TestLockOutlastsAMigration(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, rig.Config(backend(t, rig.Rabbit))+"lock_duration: 5m\n")
	g.CreateOn(rig.Embedded, "/q")
	g.Enqueue("/q", "locked", "other")
	lock := g.Do(http.MethodPost, "/servicebus/q!(queue/head)", "").Want(http.StatusOK, "locked").Header.Get("X-MS-Message-Lock")
	migrateTo(t, g, rig.Rabbit)
	g.Delete(strings.TrimPrefix(lock, g.URL), "Content-Length: 0").Want(http.StatusNoContent)
	g.WantQueue("/q", "1-1", "other")
}

func migrateTo(t *testing.T, g *rig.Gateway, to string) {
	g.Do(http.MethodPost, "/-/api/migrate?path=/q", fmt.Sprintf(`{"to": %q}`, to), asJSON).Want(http.StatusAccepted)
	testbroker.Eventually(t, "the migration to finish", func() bool {
		m := status(g.Client, "/q").Migration
		return m != nil && m.To == to && m.State == adminapi.Finished
	})
}
