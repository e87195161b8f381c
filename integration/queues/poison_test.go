package queues_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestAPolicyThatIsSetAgainFindsANewPoisonQueue(t *testing.T) {
	t.Parallel()
	const policy = `{"metadata": {"cdmigw_policy": {"MaxDequeueRetries": "0", "PoisonMessageDrop": "/poison"}}}`
	g := rig.Start(t, "")
	g.Create("/poison")
	g.Put("/q", policy).Want(http.StatusCreated)
	g.Delete("/poison").Want(http.StatusNoContent)
	g.Put("/q", policy).Want(http.StatusNoContent)
	g.Create("/poison")
	g.Put("/q", policy).Want(http.StatusNoContent)

	g.Enqueue("/q", "a")
	lock := g.Do(http.MethodPost, "/servicebus/q!(queue/head)?encoding=asreply", "").Want(http.StatusOK).Header.Get("X-MS-Message-Lock")
	g.Do(http.MethodPut, strings.TrimPrefix(lock, g.URL), "", "Content-Length: 0").Want(http.StatusNoContent)
	testbroker.Eventually(t, "the value to move", func() bool { return g.QueueValues("/poison") == "0-0" })
}
