// Package expose_test shows how queues that exist in a broker are served.
package expose_test

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

const (
	exclusive = "readers: exclusive"
	shared    = "readers: shared, hold: 10m"
)

// config exposes queues, each with the same further keys.
func config(keys string, queues ...*legacy) string {
	var backends []rig.Backend
	entries := "expose:\n"
	for _, q := range queues {
		if !slices.Contains(backends, q.backend) {
			backends = append(backends, q.backend)
		}
		entries += q.entry(keys)
	}
	return rig.Config(backends...) + entries
}

func (q *legacy) entry(keys string) string {
	return fmt.Sprintf("  - {path: %s, backend: %s, queue: %q, %s}\n", q.path, q.backend.Name, q.name, keys)
}

// each runs one step of a test on all queues side by side, and returns when it is over.
func each(t *testing.T, g *rig.Gateway, queues []*legacy, step func(t *testing.T, c *rig.Client, q *legacy)) {
	t.Helper()
	var running sync.WaitGroup
	for _, q := range queues {
		running.Go(func() { t.Run(q.kind, func(t *testing.T) { step(t, g.With(t), q) }) })
	}
	if running.Wait(); t.Failed() {
		t.FailNow()
	}
}

func oldest(t *testing.T, o rig.Object) int {
	t.Helper()
	first, _, _ := strings.Cut(o.QueueValues, "-")
	return rig.Must(strconv.Atoi(first))(t)
}

// consume reads and deletes count values, whose designators must run on from first.
func consume(t *testing.T, c *rig.Client, path string, first, count int) (values []string) {
	t.Helper()
	testbroker.Eventually(t, "values at "+path, func() bool {
		o := c.Peek(path, min(7, count-len(values)))
		if next := first + len(values); len(o.Value) > 0 {
			if oldest(t, o) != next {
				t.Fatalf("queueValues is %q, want it to start at %d", o.QueueValues, next)
			}
			c.Delete(fmt.Sprintf("%s?values:%d-%d", path, next, next+len(o.Value)-1)).Want(http.StatusNoContent)
		}
		values = append(values, o.Values()...)
		return len(values) == count
	})
	return values
}

func wantEmpty(t *testing.T, c *rig.Client, path string) {
	t.Helper()
	if o := c.Peek(path, 10); len(o.Value) > 0 || o.QueueValues != "" {
		t.Fatalf("%s has %q with the queueValues %q, want nothing", path, o.Values(), o.QueueValues)
	}
}

func wantValues(t *testing.T, c *rig.Client, path string, want ...string) {
	t.Helper()
	rig.Equal(t, "the values of "+path, c.Peek(path, len(want)).Values(), want)
}

type status struct {
	Path    string `json:"path"`
	Holds   int    `json:"holds"`
	Custody int    `json:"custody"`
}

func statusOf(t *testing.T, c *rig.Client, path string) status {
	t.Helper()
	var page struct {
		Queues []status `json:"queues"`
	}
	c.Get("/-/api/queues").Want(http.StatusOK).Decode(&page)
	i := slices.IndexFunc(page.Queues, func(s status) bool { return s.Path == path })
	if i < 0 {
		t.Fatalf("%s is not among %+v", path, page.Queues)
	}
	return page.Queues[i]
}

func handBack(c *rig.Client, path string, want int) {
	c.Do(http.MethodPost, "/-/api/hand-back?path="+url.QueryEscape(path), "", "Content-Type: application/json").
		Want(http.StatusOK, fmt.Sprintf(`"count":%d}`, want))
}
