package faults_test

import (
	"fmt"
	"net/http"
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
	for _, to := range []string{rig.Rabbit, rig.Embedded} {
		g.Do(http.MethodPost, "/-/api/migrate?path=/q", fmt.Sprintf(`{"to": %q}`, to), asJSON)
		testbroker.Eventually(t, "the migration to finish", func() bool {
			m := status(g.Client, "/q").Migration
			return m != nil && m.To == to && m.State == adminapi.Finished
		})
	}
	g.Enqueue("/q", "new")
	g.WantQueue("/q", "1-1", "new")
}
