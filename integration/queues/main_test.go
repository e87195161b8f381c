// Package queues_test shows that a queue behaves alike on every backend.
package queues_test

import (
	"os"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

// onEach runs a test against a new gateway, with an empty queue /q, on each backend.
func onEach(t *testing.T, names []string, test func(t *testing.T, g *rig.Gateway, b rig.Backend)) {
	t.Parallel()
	rig.Each(t, names, func(t *testing.T, b rig.Backend) {
		g := rig.Start(t, rig.Config(b))
		g.Create("/q")
		test(t, g, b)
	})
}

var external = rig.All[1:]
