package migrate_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/adminapi"
)

func TestARefusedValueStopsTheMigrationAndLosesNothing(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, config(t, rig.Embedded, rig.Rabbit, rig.LocalSQS, rig.Fauxqs))
	large := strings.Repeat("x", 1100<<10)
	stop := func(t *testing.T, path, from, to, odd string) *rig.Client {
		c := g.With(t)
		c.CreateOn(from, path)
		c.Enqueue(path, "a", "b", "c", odd, "d")
		start(c, path, to, false)
		m := await(t, c, path, adminapi.Stopped)
		if wantText(t, m.Problem, "value 3,", to); m.Target.Count != 3 {
			t.Fatalf("%d values moved, want those before the refused one", m.Target.Count)
		}
		c.Enqueue(path, "e")
		c.WantQueue(path, "0-5", "a", "b", "c", odd, "d", "e")
		return c
	}
	t.Run("resume", func(t *testing.T) {
		c := stop(t, "/resume", rig.Rabbit, rig.LocalSQS, large)
		g.Crash()
		await(t, c, "/resume", adminapi.Stopped)
		c.Delete("/resume?values:0-3").Want(http.StatusNoContent)
		migrate(t, c, "/resume", rig.LocalSQS)
		c.WantQueue("/resume", "4-5", "d", "e")
	})
	t.Run("roll back", func(t *testing.T) {
		c := stop(t, "/back", rig.Embedded, rig.LocalSQS, large)
		migrate(t, c, "/back", rig.Embedded)
		c.Enqueue("/back", "f")
		c.WantQueue("/back", "0-6", "a", "b", "c", large, "d", "e", "f")
	})
	t.Run("refused only when sent", func(t *testing.T) {
		// fauxqs refuses this character, which SQS and so the driver allow.
		stop(t, "/late", rig.Embedded, rig.Fauxqs, "😀")
	})
	t.Run("dry run", func(t *testing.T) {
		c := g.With(t)
		c.Create("/dry")
		c.Enqueue("/dry", append(rig.Numbered(0, 20), large)...)
		var got adminapi.Plans
		c.Get("/-/api/migration-plan?path=/dry&to=localsqs").Want(http.StatusOK, "value 20:").Decode(&got)
		if p := got.Plans[0]; p.Depth != 21 || p.Inspected != 21 || p.Refused != 1 || p.Requests != 3 {
			t.Fatalf("got %+v", p)
		}
		if q := list(c, "path=/dry").Queues[0]; q.Migration != nil || q.Backend != rig.Embedded {
			t.Fatalf("the dry run changed the queue: %+v", q)
		}
	})
}
