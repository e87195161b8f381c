package queues_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// Several queues take the same steps, so that one restart serves them all: those
// that are read hold messages at each restart, and the others never took any.
func TestQueueValuesSequence(t *testing.T) {
	t.Parallel()
	steps := []struct {
		enqueue, want string
		values        []string
	}{
		{"a", "0-0", []string{"a"}}, {"b", "0-1", []string{"a", "b"}}, {"c", "0-2", []string{"a", "b", "c"}},
		{"", "1-2", []string{"b", "c"}}, {"", "2-2", []string{"c"}}, {"", "", nil}, {"d", "3-3", []string{"d"}},
	}
	for name, between := range map[string]func(*rig.Gateway){
		"running": func(*rig.Gateway) {}, "restart": (*rig.Gateway).Restart, "kill": (*rig.Gateway).Crash,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var backends []rig.Backend
			for _, name := range rig.All {
				if name == rig.Embedded || !testing.Short() {
					backends = append(backends, rig.Shared(t, name))
				}
			}
			g := rig.Start(t, rig.Config(backends...))
			peeked := map[string]bool{}
			for _, b := range backends {
				for _, peek := range []bool{false, true} {
					path := fmt.Sprintf("/%s-%v", b.Name, peek)
					if peeked[path] = peek; g.CreateOn(b.Name, path).QueueValues != "" {
						t.Fatalf("%s is not empty when it is new", path)
					}
				}
			}
			want := ""
			check := func(path string) {
				t.Helper()
				if got := g.QueueValues(path); got != want {
					t.Fatalf("%s has the queueValues %q, want %q", path, got, want)
				}
			}
			for _, step := range steps {
				between(g)
				for path := range peeked {
					check(path)
				}
				want = step.want
				for path, peek := range peeked {
					if step.enqueue != "" {
						g.Enqueue(path, step.enqueue)
					} else {
						g.Delete(path + "?value").Want(http.StatusNoContent)
					}
					if check(path); peek {
						g.WantQueue(path, want, step.values...)
					}
				}
			}
			between(g)
			for path := range peeked {
				g.WantQueue(path, "3-3", "d")
			}
		})
	}
}

func TestLongReadIsWholeAndRepeatable(t *testing.T) {
	onEach(t, rig.All, func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		values := rig.Numbered(0, 260)
		g.Enqueue("/q", values...)
		for _, before := range []func(){func() {}, func() {}, g.Crash} {
			before()
			o := g.Peek("/q", 250)
			if rig.Equal(t, "values:250", o.Values(), values[:250]); o.QueueValues != "0-259" {
				t.Fatalf("queueValues is %q", o.QueueValues)
			}
		}
		g.Delete("/q?values:0-249").Want(http.StatusNoContent)
		g.WantQueue("/q", "250-259", values[250:]...)
	})
}

func TestRangeDeleteIsIdempotent(t *testing.T) {
	onEach(t, rig.All, func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		g.Delete("/q?values:5-9").Want(http.StatusNoContent)
		g.Enqueue("/q", rig.Numbered(0, 6)...)
		g.Delete("/q?values:1-2").Want(http.StatusBadRequest, "above the oldest value")
		// A server can take a purge of the first message for a purge of all.
		for _, designators := range []string{"0-0", "0-0", "0-2", "0-2", "1-1"} {
			g.Delete("/q?values:" + designators).Want(http.StatusNoContent)
		}
		g.WantQueue("/q", "3-5", "v3", "v4", "v5")
		g.Crash()
		g.Delete("/q?values:0-2").Want(http.StatusNoContent)
		g.WantQueue("/q", "3-5", "v3", "v4", "v5")
		// A range past the end must not move the numbering on.
		g.Delete("/q?values:3-99999999999999999999999").Want(http.StatusNoContent)
		g.Enqueue("/q", "next")
		g.WantQueue("/q", "6-6", "next")
	})
}

func TestSizeIsTheSumOfTheValues(t *testing.T) {
	onEach(t, rig.All, func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		want := func(size string) {
			t.Helper()
			if got := g.Get("/q?metadata:cdmi_size").Want(http.StatusOK).Object().Item("cdmi_size"); got != size {
				t.Fatalf("cdmi_size is %q, want %q", got, size)
			}
		}
		want("0")
		g.Enqueue("/q", "1", "22", "")
		g.Enqueue("/q", "4444")
		want("7")
		g.Delete("/q?value").Want(http.StatusNoContent)
		g.Crash()
		g.Enqueue("/q", "55555")
		want("11")
		g.Delete("/q?values:9").Want(http.StatusNoContent)
		want("0")
	})
}
