package queues_test

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// announce starts an enqueue that declares a body and sends none of it.
func announce(t *testing.T, g *rig.Gateway, bytes int) net.Conn {
	host := strings.TrimPrefix(g.URL, "http://")
	conn := rig.Must(net.Dial("tcp", host))(t)
	t.Cleanup(func() { _ = conn.Close() })
	rig.Must(fmt.Fprintf(conn, "POST /q HTTP/1.1\r\nHost: %s\r\nContent-Type: %s\r\nContent-Length: %d\r\nExpect: 100-continue\r\n\r\n", host, rig.QueueType, bytes))(t)
	return conn
}

// status reads the next status line, which is 100 once the gateway wants the body.
func status(t *testing.T, conn net.Conn) (code int) {
	var protocol string
	rig.Must(fmt.Fscan(conn, &protocol, &code))(t)
	return code
}

func TestBodyOverTheLimitIsRefusedUnread(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "")
	g.Create("/q")
	if code := status(t, announce(t, g, 1<<40)); code != http.StatusRequestEntityTooLarge {
		t.Fatalf("got %d", code)
	}
}

func TestOverloadIsRefusedAndSmallRequestsGoOn(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "limits: {memory_bytes: 8MiB}\n")
	g.Create("/q")
	value := strings.Repeat("x", 300_000)
	g.Enqueue("/q", "small", value)

	hog := announce(t, g, 1<<20)
	if code := status(t, hog); code != http.StatusContinue {
		t.Fatalf("the first large request got %d", code)
	}
	if code := status(t, announce(t, g, 300_000)); code != http.StatusServiceUnavailable {
		t.Fatalf("the second large request got %d", code)
	}
	if g.Get("/q?values:2").Want(http.StatusServiceUnavailable, "limits.memory_bytes").Header.Get("Retry-After") == "" {
		t.Error("the refusal has no Retry-After")
	}
	g.Get("/q?value").Want(http.StatusOK, "small")
	g.Delete("/q?value").Want(http.StatusNoContent)

	rig.Check(t, hog.Close())
	testbroker.Eventually(t, "the budget to come back", func() bool { return g.Get("/q?value").Status == http.StatusOK })
	g.WantQueue("/q", "1-1", value)
}

func TestAStalledReceiveCountsAndTheNextTakesNothing(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "limits: {memory_bytes: 8MiB}\n")
	g.Create("/q")
	// Together they are more than the sockets' buffers take.
	for range 4 {
		g.Enqueue("/q", strings.Repeat("x", 4<<20))
	}
	g.Enqueue("/q", "next")
	const head = "/servicebus/q!(queue/head)"
	host := strings.TrimPrefix(g.URL, "http://")
	stalled := rig.Must(net.Dial("tcp", host))(t)
	rig.Must(fmt.Fprintf(stalled, "DELETE %s?maxmessages=4&encoding=multipart HTTP/1.1\r\nHost: %s\r\nContent-Length: 0\r\n\r\n", head, host))(t)
	if code := status(t, stalled); code != http.StatusOK {
		t.Fatalf("the first receive got %d", code)
	}
	g.Post(head, "").Want(http.StatusServiceUnavailable, "limits.memory_bytes")

	rig.Check(t, stalled.Close())
	var r rig.Response
	testbroker.Eventually(t, "the budget to come back", func() bool {
		r = g.Post(head, "")
		return r.Status != http.StatusServiceUnavailable
	})
	r.Want(http.StatusOK, "next")
}
