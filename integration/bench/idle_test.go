package bench_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func createMany(b *testing.B, g *rig.Gateway, count int) {
	var group errgroup.Group
	group.SetLimit(16)
	for i := range count {
		group.Go(func() error {
			r, err := g.Try(http.MethodPut, fmt.Sprint("/q", i), "{}", "Content-Type: "+rig.QueueType)
			if err == nil && r.Status != http.StatusCreated {
				err = fmt.Errorf("got %d: %s", r.Status, r.Body)
			}
			return err
		})
	}
	rig.Check(b, group.Wait())
}

// timeStart times a start up to the first answer about a queue. It asks meanwhile,
// since Start itself looks too seldom to time anything.
func timeStart(b *testing.B, g *rig.Gateway, path string) time.Duration {
	answered, before := make(chan time.Duration, 1), time.Now()
	go func() {
		for ; time.Since(before) < 10*time.Minute && b.Context().Err() == nil; time.Sleep(time.Millisecond) {
			if _, err := g.Try(http.MethodGet, path, ""); err == nil {
				break
			}
		}
		answered <- time.Since(before)
	}()
	g.Start()
	g.Get(path).Want(http.StatusOK)
	return <-answered
}

func idleQueues(b *testing.B) {
	counts := [2]int{*queues, *queues / 10}
	var resident [2][]float64
	var starts [2]func() float64
	for i, start := range []func(*testing.B, string) *rig.Gateway{serve, serveBeside} {
		g := start(b, "")
		createMany(b, g, counts[i])
		g.Stop()
		starts[i] = func() float64 {
			took := timeStart(b, g, fmt.Sprint("/q", counts[i]-1, "?queueValues"))
			resident[i] = append(resident[i], megabytes(b, g, "VmRSS"))
			g.Stop()
			return took.Seconds()
		}
	}
	times := interleave(starts[:]...)
	work, against := fmt.Sprint(counts[0], " idle embedded queues"), fmt.Sprint(counts[1], " of them")
	line{work + ", start-up", against, "s", times[0], times[1], atMost(10)}.record(b)
	line{work + ", resident after start-up", against, "MB", spreadOf(resident[0]), spreadOf(resident[1]), atMost(10)}.record(b)
}

// idleTraffic counts at the brokers, while the queues that were just used are still open.
func idleTraffic(b *testing.B) {
	monitor := fmt.Sprint("127.0.0.1:", testbroker.FreePort(b))
	nats := rig.On(rig.NATS, "jetstream", testbroker.StartNATS(b, fmt.Sprintf("http: %q", monitor)))
	natsMessages := func() int64 {
		var varz struct {
			In int64 `json:"in_msgs"`
		}
		rig.NewClient(b, "http://"+monitor).Get("/varz").Want(http.StatusOK).Decode(&varz)
		return varz.In
	}

	sqs := rig.Shared(b, rig.LocalSQS)
	var requests atomic.Int64
	proxy := httputil.NewSingleHostReverseProxy(rig.Must(url.Parse(sqs.URL))(b))
	counter := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		proxy.ServeHTTP(w, r)
	}))
	b.Cleanup(counter.Close)
	sqs.URL = counter.URL

	idleOn(b, nats, "JetStream", *queues/10, "messages", natsMessages)
	idleOn(b, sqs, "SQS", *queues/100, "requests", requests.Load)
}

func idleOn(b *testing.B, backend rig.Backend, title string, count int, unit string, traffic func() int64) {
	g := serve(b, rig.Config(backend))
	defer g.Stop()
	createMany(b, g, count)
	for i := range count {
		path := fmt.Sprint("/q", i)
		g.Enqueue(path, value)
		rig.Equal(b, path, g.Peek(path, 1).Values(), []string{value})
		g.Delete(path + "?value").Want(http.StatusNoContent)
	}
	// The last deletes reach the broker after they are answered.
	time.Sleep(2 * time.Second)
	before, window := traffic(), 5**duration
	if before < int64(count) {
		b.Fatalf("%d queues were used, yet the broker counted %d %s", count, before, unit)
	}
	time.Sleep(window)
	line{
		work: fmt.Sprintf("%d idle queues on %s, broker traffic in %v", count, title, window), unit: unit,
		gateway: exactly(float64(traffic() - before)), target: figureAtMost(0, unit),
	}.record(b)
}
