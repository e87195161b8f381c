package cluster_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestGatewaysServeAsOne(t *testing.T) {
	t.Parallel()
	c := start(t, "", rig.StartNATSCluster(t)...)
	for name, test := range map[string]func(*testing.T, *cluster, string){
		"queue": queueAcrossGateways, "wait": waitAcrossGateways, "key": keyAcrossGateways,
		"moves": oppositeMovesBetweenOwners, "data object": dataObjectMove, "long copy": longCopy,
	} {
		for _, backend := range rig.Three {
			t.Run(name+"/"+backend, func(t *testing.T) { test(t, c, backend) })
		}
	}
	t.Run("namespace", func(t *testing.T) { namespaceChanges(t, c) })
	t.Run("one winner", func(t *testing.T) { racingCreates(t, c) })
	t.Run("forgery", func(t *testing.T) {
		one, _, _ := c.clients(t)
		one.Do(http.MethodPost, "/-/cluster", "call").Want(http.StatusForbidden)
		one.Do(http.MethodPost, "/-/cluster", "call", "Cdmigw-Peer: user=admin", "Cdmigw-Signature: "+rig.ClusterSecret).Want(http.StatusForbidden)
	})
}

func queueAcrossGateways(t *testing.T, c *cluster, backend string) {
	one, two, three := c.clients(t)
	q := c.queueOwnedBy(t, 0, backend)
	two.Enqueue(q, "a", "")
	three.Enqueue(q, "\xff")
	one.WantQueue(q, "0-2", "a", "", "\xff")
	two.WantQueue(q, "0-2", "a", "", "\xff")
	three.Delete(q+"?values:1-1").Want(http.StatusBadRequest, "above the oldest")
	three.Delete(q + "?values:0-1").Want(http.StatusNoContent)
	two.WantQueue(q, "2-2", "\xff")
	three.Delete(q).Want(http.StatusNoContent)
	one.Post(q, rig.ValuesBody("late")).Want(http.StatusNotFound)
}

func waitAcrossGateways(t *testing.T, c *cluster, backend string) {
	_, two, three := c.clients(t)
	q := c.queueOwnedBy(t, 0, backend)
	answer := make(chan rig.Response)
	go func() {
		r, _ := two.Try(http.MethodGet, q+"?value", "", "Prefer: wait=50")
		answer <- r
	}()
	two.WantQueue(q, "")
	three.Enqueue(q, "awaited")
	(<-answer).Want(http.StatusOK, "awaited")
}

func keyAcrossGateways(t *testing.T, c *cluster, backend string) {
	one, two, three := c.clients(t)
	q := c.queueOwnedBy(t, 0, backend)
	for _, client := range []*rig.Client{two, three, one} {
		client.Post(q, rig.ValuesBody("once"), "Idempotency-Key: k").Want(http.StatusNoContent)
	}
	three.Post(q, rig.ValuesBody("other"), "Idempotency-Key: k").Want(http.StatusUnprocessableEntity)
	two.WantQueue(q, "0-0", "once")
}

func oppositeMovesBetweenOwners(t *testing.T, c *cluster, backend string) {
	one, _, three := c.clients(t)
	queues := []string{c.queueOwnedBy(t, 0, backend), c.queueOwnedBy(t, 1, rig.Embedded)}
	one.Enqueue(queues[0], rig.Numbered(0, 20)...)
	one.Enqueue(queues[1], rig.Numbered(20, 20)...)
	var moving sync.WaitGroup
	for i, from := range queues {
		moving.Go(func() {
			for range 6 {
				body := fmt.Sprintf(`{"move": "%s?values:3"}`, from)
				if r, err := three.Try(http.MethodPost, queues[1-i], body, "Content-Type: "+rig.QueueType); err != nil || r.Status != http.StatusNoContent {
					t.Errorf("move: %v %d %s", err, r.Status, r.Body)
				}
			}
		})
	}
	moving.Wait()
	one.WantQueue(queues[0], "18-37", slices.Concat(rig.Numbered(18, 2), rig.Numbered(20, 18))...)
	one.WantQueue(queues[1], "18-37", slices.Concat(rig.Numbered(38, 2), rig.Numbered(0, 18))...)
}

func dataObjectMove(t *testing.T, c *cluster, backend string) {
	one, two, three := c.clients(t)
	q, object := c.queueOwnedBy(t, 0, backend), "/"+rig.Unique("object")
	one.Do(http.MethodPut, object, "first", "Content-Type: text/plain").Want(http.StatusCreated)
	two.Do(http.MethodPut, object, "second", "Content-Type: text/plain").Want(http.StatusNoContent)
	three.Post(q, fmt.Sprintf(`{"move": %q}`, object)).Want(http.StatusNoContent)
	one.Get(object).Want(http.StatusNotFound)
	two.WantQueue(q, "0-0", "second")
}

func longCopy(t *testing.T, c *cluster, backend string) {
	one, two, three := c.clients(t)
	source, copied := c.queueOwnedBy(t, 0, rig.Embedded), "/"+rig.Unique("copy")
	values := rig.Numbered(0, 1100)
	one.Enqueue(source, values...)
	two.Put(copied, fmt.Sprintf(`{"copy": %q, "metadata": {"cdmigw_backend": %q}}`, source, backend)).Want(http.StatusAccepted)
	testbroker.Eventually(t, "the copy", func() bool { return strings.Contains(three.Get(copied+"?completionStatus").Body, "Complete") })
	o := one.Peek(copied, 20)
	if rig.Equal(t, "the copy's head", o.Values(), values[:20]); o.QueueValues != "0-1099" {
		t.Fatalf("the copy has the queueValues %q", o.QueueValues)
	}
}

func namespaceChanges(t *testing.T, c *cluster) {
	for i := range 9 {
		writer, reader := c.gateways[i%3].With(t), c.gateways[(i+1)%3].With(t)
		writer.Create("/dir/")
		reader.Create("/dir/q")
		writer.Put("/dir/q?metadata:round", fmt.Sprintf(`{"metadata": {"round": "%d"}}`, i)).Want(http.StatusNoContent)
		reader.Get("/dir/q?metadata:round").Want(http.StatusOK, fmt.Sprintf(`"round":"%d"`, i))
		reader.Put("/dir/renamed", `{"move": "/dir/q"}`).Want(http.StatusCreated)
		writer.Get("/dir/?children").Want(http.StatusOK, `["renamed"]`)
		writer.Delete("/dir/").Want(http.StatusNoContent)
		reader.Get("/dir/renamed").Want(http.StatusNotFound)
	}
}

func racingCreates(t *testing.T, c *cluster) {
	for range 5 {
		path, statuses := "/"+rig.Unique("raced"), make([]int, len(c.gateways))
		var racing sync.WaitGroup
		for i, g := range c.gateways {
			racing.Go(func() {
				r, _ := g.Try(http.MethodPut, path, "{}", "Content-Type: "+rig.QueueType)
				statuses[i] = r.Status
			})
		}
		racing.Wait()
		slices.Sort(statuses)
		rig.Equal(t, "the statuses", statuses, []int{http.StatusCreated, http.StatusNoContent, http.StatusNoContent})
	}
}
