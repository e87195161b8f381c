package cluster_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestGatewaysThatStartTogetherAgreeOnWhatIsExposed(t *testing.T) {
	t.Parallel()
	node := testbroker.StartNATS(t, "")
	base := rig.Config(rig.On(rig.NATS, "jetstream", node)) + rig.IndexConfig(node.URL)
	const count = 30
	exposing := func(container string) string {
		var entries strings.Builder
		for i := range count {
			fmt.Fprintf(&entries, "  - {path: %sq%d, backend: nats, queue: q%[2]d}\n", container, i)
		}
		return "expose:\n" + entries.String()
	}
	rig.Binary(t)
	for _, step := range []struct {
		name, entries, container string
		children                 int
	}{
		{"new entries", exposing("/a/"), "/a/", count},
		{"other paths", exposing("/b/"), "/b/", count},
		{"no entries", "", "/b/", 0},
	} {
		t.Run(step.name, func(t *testing.T) {
			gateways := []*rig.Gateway{rig.New(t, base+step.entries), rig.New(t, base+step.entries), rig.New(t, base+step.entries)}
			var starting sync.WaitGroup
			for _, g := range gateways {
				starting.Go(func() { g.TryStart() })
			}
			starting.Wait()
			for _, g := range gateways {
				if !g.Running() {
					t.Fatal("a gateway exited at its start")
				}
				g.AwaitReady()
				if got := g.Get(step.container).Want(http.StatusOK).Object().Children; len(got) != step.children {
					t.Fatalf("%s has %q, want %d queues", step.container, got, step.children)
				}
			}
			var stopping sync.WaitGroup
			for _, g := range gateways {
				stopping.Go(g.Stop)
			}
			stopping.Wait()
		})
	}
}
