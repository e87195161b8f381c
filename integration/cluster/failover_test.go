package cluster_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// filled returns a queue on each backend that gateway 0 owns and has read from, so
// that it holds messages and, on SQS, has some in custody.
func filled(t *testing.T, c *cluster) (queues []string) {
	for _, backend := range rig.Three {
		q := c.queueOwnedBy(t, 0, backend)
		c.gateways[1].Enqueue(q, rig.Numbered(0, 30)...)
		c.gateways[1].Delete(q + "?values:0-1").Want(http.StatusNoContent)
		c.gateways[1].Peek(q, 25)
		queues = append(queues, q)
	}
	return queues
}

func TestKilledOwnersQueuesAreTakenOver(t *testing.T) {
	t.Parallel()
	c := start(t, "", testbroker.StartNATS(t, ""))
	queues, survivor := filled(t, c), c.gateways[1]
	c.gateways[0].Kill()
	killed := time.Now()
	for _, q := range queues {
		eventually(t, func() rig.Response { return survivor.Get(q + "?queueValues") }).Want(http.StatusOK, `"2-29"`)
	}
	t.Logf("the queues served again after %s", time.Since(killed).Round(100*time.Millisecond))
	c.gateways[0].Start()
	c.gateways[0].AwaitReady()
	for _, q := range queues {
		c.gateways[2].Enqueue(q, "v30")
		c.gateways[0].WantQueue(q, "2-30", rig.Numbered(2, 29)...)
	}
}

func TestPausedOwnerIsFenced(t *testing.T) {
	t.Parallel()
	c := start(t, "", testbroker.StartNATS(t, ""))
	queues, sleeper, survivor := filled(t, c), c.gateways[0], c.gateways[1]
	rig.Check(t, sleeper.Process().Signal(syscall.SIGSTOP))
	for _, q := range queues {
		eventually(t, func() rig.Response { return survivor.Delete(q + "?values:0-9") }).Want(http.StatusNoContent)
		survivor.Enqueue(q, "v30")
	}

	// These wait in its socket, and are the first that it sees when it wakes.
	answers := make([]rig.Response, len(queues))
	var asking sync.WaitGroup
	for i, q := range queues {
		asking.Go(func() { answers[i], _ = sleeper.Try(http.MethodGet, q+"?value", "") })
	}
	rig.Check(t, sleeper.Process().Signal(syscall.SIGCONT))
	asking.Wait()
	for _, answer := range answers {
		if answer.Status != http.StatusServiceUnavailable {
			answer.Want(http.StatusOK, `"v10"`)
		}
	}
	sleeper.AwaitReady()
	for _, q := range queues {
		sleeper.WantQueue(q, "10-30", rig.Numbered(10, 21)...)
	}
}

func TestSIGTERMHandsOverWithNoFailedRequest(t *testing.T) {
	t.Parallel()
	c := start(t, "", testbroker.StartNATS(t, ""))
	queues := filled(t, c)
	var stop atomic.Bool
	var working sync.WaitGroup
	sent := make([]int, len(queues))
	for i, q := range queues {
		working.Go(func() {
			for n := 30; n < 5000 && !stop.Load(); n++ {
				g := c.gateways[1+n%2]
				wrote, writeErr := g.Try(http.MethodPost, q, rig.ValuesBody(rig.Numbered(n, 1)...), "Content-Type: "+rig.QueueType)
				read, readErr := g.Try(http.MethodGet, q+"?value", "")
				deleted, deleteErr := g.Try(http.MethodDelete, q+"?value", "")
				if wrote.Status != http.StatusNoContent || deleted.Status != http.StatusNoContent || !strings.Contains(read.Body, `"`+rig.Numbered(n-28, 1)[0]+`"`) {
					t.Errorf("round %d: %v %v %v: %s %s %s", n, writeErr, readErr, deleteErr, wrote.Body, read.Body, deleted.Body)
					return
				}
				sent[i] = n + 1
			}
		})
	}
	// Both ends of these moves leave with the gateway.
	ends := []string{c.queueOwnedBy(t, 0, rig.Embedded), c.queueOwnedBy(t, 0, rig.Embedded)}
	c.gateways[1].Enqueue(ends[0], "moving")
	working.Go(func() {
		for n := 0; n < 5000 && !stop.Load(); n++ {
			body := fmt.Sprintf(`{"move": %q}`, ends[n%2])
			if r, err := c.gateways[1].Try(http.MethodPost, ends[1-n%2], body, "Content-Type: "+rig.QueueType); r.Status != http.StatusNoContent {
				t.Errorf("move %d: %v %s", n, err, r.Body)
				return
			}
		}
	})
	locked := c.queueOwnedBy(t, 0, rig.Rabbit)
	c.gateways[1].Enqueue(locked, "locked")
	lock := takeLock(c.gateways[1].Client, locked)

	c.gateways[0].Stop()
	stop.Store(true)
	working.Wait()
	c.gateways[2].Do(http.MethodPost, "/servicebus"+locked+"!(queue/head)", "").Want(http.StatusNoContent)
	c.gateways[2].Delete(lock, "Content-Length: 0").Want(http.StatusNoContent)
	c.gateways[1].WantQueue(locked, "")
	rig.Equal(t, "the moved value", append(c.gateways[1].Peek(ends[0], 9).Values(), c.gateways[1].Peek(ends[1], 9).Values()...), []string{"moving"})
	for i, q := range queues {
		rig.Equal(t, q, c.gateways[1].Peek(q, 99).Values(), rig.Numbered(sent[i]-28, 28))
	}
}

// takeLock locks a queue's oldest value, and returns the lock's path.
func takeLock(c *rig.Client, queue string, headers ...string) string {
	lock := c.Do(http.MethodPost, "/servicebus"+queue+"!(queue/head)", "", headers...).Want(http.StatusOK).Header.Get("X-MS-Message-Lock")
	return strings.TrimPrefix(lock, c.URL)
}

func TestIndexOutOfReach(t *testing.T) {
	t.Parallel()
	link := testbroker.Proxy(t, testbroker.StartNATS(t, "").URL)
	link.Down()
	g := rig.Start(t, rig.IndexConfig(link.URL))
	cutOff := func() {
		t.Helper()
		g.Get("/-/ready").Want(http.StatusServiceUnavailable)
		g.Get("/q").Want(http.StatusServiceUnavailable, "index")
		g.Get("/-/healthy").Want(http.StatusOK)
	}
	cutOff()
	link.Up()
	g.AwaitReady()
	eventually(t, func() rig.Response { return g.Put("/q", "{}") }).Want(http.StatusCreated)
	g.Enqueue("/q", "kept")
	link.Down()
	cutOff()
	link.Up()
	eventually(t, func() rig.Response { return g.Get("/q?value") }).Want(http.StatusOK, "kept")
}
