package cluster_test

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestAStartWaitsForNoOtherGateway(t *testing.T) {
	t.Parallel()
	node := testbroker.StartNATS(t, "")
	backend := rig.On(rig.NATS, "jetstream", node)
	base := rig.Config(backend) + rig.IndexConfig(node.URL) + "expose:\n"
	entry := func(name, readers string) string {
		return fmt.Sprintf("  - {path: /%s, backend: nats, queue: %[1]s, readers: %s}\n", name, readers)
	}
	backend.Native(t).Create("kept")
	backend.Native(t).Create("dropped")

	// A gateway that is starting is a member, and takes connections without answering.
	silent := rig.Must(net.Listen("tcp", "127.0.0.1:0"))(t)
	defer silent.Close()
	owner := rig.Start(t, fmt.Sprintf("advertise: http://%s\n", silent.Addr())+base+entry("kept", "exclusive")+entry("dropped", "exclusive"))
	owner.AwaitReady()
	owner.QueueValues("/kept")
	owner.QueueValues("/dropped")

	g := rig.Start(t, base+entry("kept", "shared"))
	g.AwaitReady()
	g.Get("/dropped").Want(http.StatusNotFound)
	rig.Check(t, silent.Close())
	owner.Stop()
	testbroker.Eventually(t, "the queue to be shared", func() bool {
		return strings.Contains(g.Get("/-/api/queues?path=/kept&count=true").Body, `"shared":true`)
	})
}
