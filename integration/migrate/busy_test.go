package migrate_test

import (
	"fmt"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/go-json-experiment/json"
	"golang.org/x/sync/errgroup"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func try(c *rig.Client, status int, method, path, body string) (string, error) {
	r, err := c.Try(method, path, body, "Content-Type: "+rig.QueueType)
	if err == nil && r.Status != status {
		err = fmt.Errorf("%s %s: %d %s", method, path, r.Status, r.Body)
	}
	return r.Body, err
}

// consume takes some values, each of which must be the next, under its own number.
func consume(c *rig.Client, next *atomic.Int64) error {
	body, err := try(c, http.StatusOK, http.MethodGet, "/q?cdmigw_designators;values:3", "")
	var got struct {
		Designators []string `json:"cdmigw_designators"`
		Values      []string `json:"value"`
	}
	if err != nil || json.Unmarshal([]byte(body), &got) != nil || len(got.Values) == 0 {
		return err
	}
	for i, value := range got.Values {
		if want := strconv.FormatInt(next.Add(1)-1, 10); value != "v"+want || got.Designators[i] != want {
			return fmt.Errorf("got %s as value %s, want value %s", value, got.Designators[i], want)
		}
	}
	_, err = try(c, http.StatusNoContent, http.MethodDelete, "/q?values:0-"+got.Designators[len(got.Values)-1], "")
	return err
}

func TestClientsGoOnThroughEveryDirection(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, config(t, rig.All...))
	g.CreateOn(rig.NATS, "/q")
	const backlog = 30
	g.Enqueue("/q", rig.Numbered(0, backlog)...)
	var written, read atomic.Int64
	var over atomic.Bool
	written.Store(backlog)
	var clients errgroup.Group
	// Neither pauses, so each migration must finish with a writer at its heels.
	clients.Go(func() (err error) {
		for err == nil && !over.Load() {
			if _, err = try(g.Client, http.StatusNoContent, http.MethodPost, "/q", rig.ValuesBody(rig.Numbered(int(written.Load()), 1)...)); err == nil {
				written.Add(1)
			}
		}
		return err
	})
	clients.Go(func() (err error) {
		for err == nil && !over.Load() {
			if written.Load()-read.Load() > backlog {
				err = consume(g.Client, &read)
			} else {
				_, err = try(g.Client, http.StatusOK, http.MethodGet, "/q?queueValues", "")
			}
		}
		return err
	})
	t.Cleanup(func() {
		over.Store(true)
		rig.Check(t, clients.Wait())
	})
	for _, to := range tour {
		if m := migrate(t, g.Client, "/q", to); m.Target.Count == 0 {
			t.Fatalf("nothing moved to %s", to)
		}
	}
	over.Store(true)
	rig.Check(t, clients.Wait())
	testbroker.Eventually(t, "the rest of the values", func() bool {
		rig.Check(t, consume(g.Client, &read))
		return read.Load() == written.Load()
	})
	g.WantQueue("/q", "")
}
