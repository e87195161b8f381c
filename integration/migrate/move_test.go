package migrate_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/adminapi"
)

func TestMoveToAnotherBackendMayRepeatTheBrokerQueue(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, config(t, rig.Embedded, rig.NATS))
	g.Create("/q")
	g.Enqueue("/q", "a")
	move := func(brokerQueue string) rig.Response {
		return g.Put("/moved", fmt.Sprintf(`{"move": "/q", "metadata": {"cdmigw_backend": "nats", "cdmigw_broker_queue": %q}}`, brokerQueue))
	}
	move("another").Want(http.StatusBadRequest, "cdmigw_broker_queue")
	if m := list(g.Client, "path=/q").Queues[0].Migration; m != nil {
		t.Fatalf("a refused move began the migration %+v", m)
	}
	move(g.BrokerQueue("/q")).Want(http.StatusCreated)
	await(t, g.Client, "/moved", adminapi.Finished)
	g.WantQueue("/moved", "0-0", "a")
}
