package servicebus_test

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// dial sends a request on a connection of its own. A Content-Length is sent only
// with a body.
func dial(t testing.TB, q queue, method, path, body string) *net.TCPConn {
	t.Helper()
	host := strings.TrimPrefix(q.URL, "http://")
	conn := rig.Must(net.Dial("tcp", host))(t)
	t.Cleanup(func() { _ = conn.Close() })
	length := ""
	if body != "" {
		length = fmt.Sprintf("Content-Length: %d\r\n", len(body))
	}
	rig.Must(fmt.Fprintf(conn, "%s %s HTTP/1.1\r\nHost: %s\r\n%s\r\n%s", method, path, host, length, body))(t)
	return conn.(*net.TCPConn)
}

func rawStatus(t testing.TB, conn net.Conn) int {
	t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	rig.Check(t, err)
	defer response.Body.Close()
	return response.StatusCode
}

// promptly fails a test whose waiter was served only when a poll of the broker, which
// lasts 20 seconds, ran out.
func promptly(t *testing.T, answer <-chan rig.Response) rig.Response {
	t.Helper()
	select {
	case r := <-answer:
		return r
	case <-time.After(15 * time.Second):
		t.Fatal("the waiter was not woken")
		return rig.Response{}
	}
}

func TestWaiting(t *testing.T) {
	onEach(t, five, "", func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		share(t, g, oneEach, hungUp, preferWait, releaseWakes, deleteWakes)
	})
}

func oneEach(t *testing.T, q queue) {
	q.make("")
	var answers []<-chan rig.Response
	for i := range 8 {
		answers = append(answers, q.begin([]string{"POST", "DELETE"}[i%2], q.head+"?timeout=60", ""))
	}
	q.settle()
	q.Enqueue(q.path, rig.Numbered(0, 5)...)
	q.send(rig.Numbered(5, 3)...)
	var bodies []string
	for _, answer := range answers {
		bodies = append(bodies, promptly(t, answer).Want(200).Body)
	}
	rig.Equal(t, "what the waiters got", slices.Sorted(slices.Values(bodies)), rig.Numbered(0, 8))
}

func hungUp(t *testing.T, q queue) {
	q.make("")
	conns := []*net.TCPConn{dial(t, q, "DELETE", q.head+"?timeout=60", ""), dial(t, q, "POST", q.head+"?timeout=60", "x")}
	q.settle()
	for _, conn := range conns {
		// Closing only one side shows when the gateway has noticed.
		rig.Check(t, conn.CloseWrite())
		same(t, "the answer to a client that hung up", rawStatus(t, conn), 503)
	}
	q.send("a", "b")
	q.drain("a", "b")
}

func preferWait(t *testing.T, q queue) {
	q.make("")
	start := time.Now()
	r := q.Get(q.path, "Prefer: respond-async, wait=1").Want(200)
	same(t, "whether the read waited", time.Since(start) >= time.Second, true)
	same(t, "Preference-Applied", r.Header.Get("Preference-Applied"), "wait=1")
	rig.Equal(t, "the values", r.Object().Values(), nil)

	answers := []<-chan rig.Response{q.begin("GET", q.path, "", "Prefer: wait=600"), q.begin("GET", q.path+"?values:5", "", "Prefer: wait=60")}
	q.settle()
	q.send("a")
	for _, answer := range answers {
		r := promptly(t, answer).Want(200)
		rig.Equal(t, "the values", r.Object().Values(), []string{"a"})
		same(t, "Preference-Applied", r.Header.Get("Preference-Applied"), "wait=60")
	}
	q.drain("a")
}

func releaseWakes(t *testing.T, q queue) {
	q.make("").send("a")
	lock := q.lock("a")
	answer := q.begin("POST", q.head+"?timeout=60", "")
	q.settle()
	q.release(lock).Want(204)
	same(t, "the attempt", promptly(t, answer).Want(200, "a").Header.Get("Cdmigw-Attempt"), "2")
}

func deleteWakes(t *testing.T, q queue) {
	q.make("")
	first, second := q.begin("POST", q.head+"?timeout=60", ""), q.begin("POST", q.head+"?timeout=60", "")
	q.settle()
	q.Delete(q.self, empty).Want(204)
	promptly(t, first).Want(404)
	promptly(t, second).Want(404)
}

func TestNativeProducerWakesAWaiter(t *testing.T) {
	t.Parallel()
	rig.Each(t, rig.All[1:], func(t *testing.T, b rig.Backend) {
		native, config := b.Native(t), rig.Config(b)+"expose:\n"
		for _, readers := range []string{"shared", "exclusive"} {
			config += fmt.Sprintf("  - {path: /%s, backend: %s, queue: %s, readers: %[1]s}\n", readers, b.Name, native.Create(rig.Unique(readers)))
		}
		g := rig.Start(t, config)
		g.Create("/made")
		for _, path := range []string{"/made", "/shared", "/exclusive"} {
			q := at(t, g.Client, path)
			var locks []string
			// The second comes while the first is held.
			for _, body := range []string{"first", "second"} {
				answer := q.begin("POST", q.head+"?timeout=60", "")
				q.settle()
				native.Send(q.BrokerQueue(path), body)
				locks = append(locks, q.lockPath(promptly(t, answer).Want(200, body).Header.Get(lockHeader)))
			}
			for _, lock := range locks {
				q.complete(lock).Want(204)
			}
			q.drain()
		}
	})
}

func TestOneLongPollForAllWaiters(t *testing.T) {
	t.Parallel()
	rig.Each(t, []string{rig.Fauxqs, rig.LocalSQS}, func(t *testing.T, b rig.Backend) {
		var open, total atomic.Int64
		proxy := httputil.NewSingleHostReverseProxy(rig.Must(url.Parse(b.URL))(t))
		proxy.ErrorHandler = func(http.ResponseWriter, *http.Request, error) {}
		counter := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if total.Add(1); strings.HasSuffix(r.Header.Get("X-Amz-Target"), "ReceiveMessage") {
				open.Add(1)
				defer open.Add(-1)
			}
			proxy.ServeHTTP(w, r)
		}))
		t.Cleanup(counter.Close)
		b.URL = counter.URL
		q := at(t, rig.Start(t, rig.Config(b)).Client, "/q").make("")
		q.settle()

		before, start := total.Load(), time.Now()
		for range 100 {
			q.begin("POST", q.head+"?timeout=60", "")
			q.begin("GET", q.path+"?value", "", "Prefer: wait=60")
		}
		q.settle()
		q.settle()
		same(t, "the polls under way", open.Load(), 1)
		if requests, most := total.Load()-before, 4*(1+int64(time.Since(start)/(20*time.Second))); requests > most {
			t.Fatalf("200 waiters cost %d requests, want at most %d", requests, most)
		}
	})
}

func TestShutdownEndsWaits(t *testing.T) {
	onEach(t, rig.Three, "", func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		q := at(t, g.Client, "/q").make("")
		taker, peeker := q.begin("DELETE", q.head+"?timeout=60", ""), q.begin("GET", q.path, "", "Prefer: wait=60")
		q.settle()
		g.Stop()
		(<-taker).Want(204)
		(<-peeker).Want(200)
		g.Start()
		q.send("a")
		q.drain("a")
	})
}
