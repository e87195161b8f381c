package queues_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestAwkwardValuesComeBackExactly(t *testing.T) {
	onEach(t, rig.All, func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		everyByte := make([]byte, 256)
		for i := range everyByte {
			everyByte[i] = byte(i)
		}
		values := []string{"", "twin", "twin", "", string(everyByte), "nul\x00inside", " edges \r\n", "\uFFFE", "<&>\"\\ 日本"}
		g.Enqueue("/q", values...)
		g.Enqueue("/q", "twin")
		g.WantQueue("/q", "0-9", append(values, "twin")...)
		g.Crash()
		g.Delete("/q?values:0-1").Want(http.StatusNoContent)
		g.WantQueue("/q", "2-9", append(values[2:], "twin")...)
	})
}

func TestNativeClientReadsPlainBodies(t *testing.T) {
	onEach(t, external, func(t *testing.T, g *rig.Gateway, b rig.Backend) {
		values := []string{"plain", "plain", `{"a": 1}`}
		if b.Driver != "sqs" {
			values = append(values, "", "\x00\xff")
		}
		g.Enqueue("/q", values[0])
		g.Enqueue("/q", values[1:]...)
		queue, native := g.BrokerQueue("/q"), b.Native(t)
		g.Crash()
		g.QueueValues("/q")
		rig.Equal(t, "the bodies", rig.TakeN(t, native, queue, len(values)), values)
		if body, more := native.Take(queue); more {
			t.Fatalf("the broker has one more message: %q", body)
		}
	})
}

func TestNativeProducerWritesBesideTheGateway(t *testing.T) {
	onEach(t, external, func(t *testing.T, g *rig.Gateway, b rig.Backend) {
		g.Enqueue("/q", "ours")
		b.Native(t).Send(g.BrokerQueue("/q"), "theirs", "theirs")
		testbroker.Eventually(t, "the broker's count", func() bool { return g.QueueValues("/q") == "0-2" })
		g.Enqueue("/q", "ours")
		g.WantQueue("/q", "0-3", "ours", "theirs", "theirs", "ours")
		g.Crash()
		g.Delete("/q?values:0-1").Want(http.StatusNoContent)
		g.WantQueue("/q", "2-3", "theirs", "ours")
	})
}

func TestDeletedValuesLeaveTheBroker(t *testing.T) {
	onEach(t, external, func(t *testing.T, g *rig.Gateway, b rig.Backend) {
		g.Enqueue("/q", "a", "b", "c")
		g.Peek("/q", 2)
		queue := g.BrokerQueue("/q")
		g.Crash()
		g.Delete("/q?values:0-1").Want(http.StatusNoContent)
		g.Stop()
		rig.Equal(t, "what is left", rig.TakeN(t, b.Native(t), queue, 1), []string{"c"})
	})
}

func TestBadBatchStoresNothing(t *testing.T) {
	onEach(t, rig.All, func(t *testing.T, g *rig.Gateway, b rig.Backend) {
		g.Post("/q", `{"valuetransferencoding": ["utf-8", "base64"], "value": ["good", "not base64!"]}`).
			Want(http.StatusBadRequest, "value 2 of 2", "base64")
		size := 1<<20 + 1
		switch b.Name {
		case rig.Embedded:
			size = 8<<20 + 1
		case rig.Rabbit:
			size = 16<<20 + 1
		}
		g.Post("/q", `{"value": ["good", "`+strings.Repeat("x", size)+`", "good"]}`).
			Want(http.StatusRequestEntityTooLarge, "value 2 of 3")
		g.WantQueue("/q", "")
		if b.Driver != "" && b.Native(t).Depth(g.BrokerQueue("/q")) != 0 {
			t.Fatal("part of a refused batch reached the broker")
		}
		g.Enqueue("/q", "first")
		g.WantQueue("/q", "0-0", "first")
	})
}

func TestReadOverTheLimitIsRefusedAndNotShort(t *testing.T) {
	t.Parallel()
	rig.Each(t, rig.Three, func(t *testing.T, b rig.Backend) {
		g := rig.Start(t, rig.Config(b)+"limits: {response_bytes: 2500, values: 20}\n")
		g.Create("/q")
		large, medium := strings.Repeat("x", 3000), strings.Repeat("y", 1000)
		g.Enqueue("/q", large, medium, medium, medium)
		rig.Equal(t, "one value always fits", g.Peek("/q", 1).Values(), []string{large})
		g.Get("/q?values:2").Want(http.StatusBadRequest, "values:1 is the most")
		g.Delete("/q?value").Want(http.StatusNoContent)
		g.Get("/q?values:9").Want(http.StatusBadRequest, "values:2 is the most")
		g.Delete("/q?values:3").Want(http.StatusNoContent)

		g.Post("/q", rig.ValuesBody(rig.Numbered(0, 21)...)).Want(http.StatusRequestEntityTooLarge, "20 values")
		g.Enqueue("/q", rig.Numbered(0, 20)...)
		rig.Equal(t, "a count above the depth", g.Peek("/q", 1000).Values(), rig.Numbered(0, 20))
		g.Enqueue("/q", "one more")
		g.Get("/q?values:21").Want(http.StatusBadRequest, "values:20 is the most")
	})
}

func TestConcurrentBatchesStayWholeAndInOrder(t *testing.T) {
	onEach(t, rig.All, func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		const writers, requests = 12, 6
		var writing sync.WaitGroup
		total := 0
		for w := range writers {
			size := 1 + w%3
			total += size * requests
			writing.Go(func() {
				for n := 0; n < size*requests; n += size {
					var batch []string
					for i := range size {
						batch = append(batch, fmt.Sprintf("%d %d", w, n+i))
					}
					r, err := g.Try(http.MethodPost, "/q", rig.ValuesBody(batch...), "Content-Type: "+rig.QueueType)
					if err != nil || r.Status != http.StatusNoContent {
						t.Errorf("enqueue: %v %d %s", err, r.Status, r.Body)
					}
				}
			})
		}
		writing.Wait()
		values := g.Peek("/q", total+1).Values()
		if len(values) != total {
			t.Fatalf("read %d values, want %d", len(values), total)
		}
		next, previous := make([]int, writers), -1
		for _, value := range values {
			var w, n int
			rig.Must(fmt.Sscan(value, &w, &n))(t)
			if n != next[w] || n%(1+w%3) != 0 && previous != w {
				t.Fatalf("%q is out of order, or apart from its batch", value)
			}
			next[w], previous = n+1, w
		}
	})
}
