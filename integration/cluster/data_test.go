package cluster_test

import (
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestAWriteThatLosesARaceLeavesNoValueInTheIndex(t *testing.T) {
	t.Parallel()
	c := startPair(t, testbroker.StartNATS(t, ""))
	c.gateways[0].Do(http.MethodPut, "/d", "abc", "Content-Type: text/plain").Want(http.StatusCreated)
	var lost atomic.Bool
	var writing sync.WaitGroup
	for _, g := range c.gateways {
		writing.Go(func() {
			for i := 0; i < 200 && !lost.Load(); i++ {
				r, err := g.Try(http.MethodPut, "/d", "x", "Content-Type: text/plain", "Content-Range: bytes 0-0/3")
				if r.Status == http.StatusServiceUnavailable {
					lost.Store(true)
				} else if err != nil || r.Status != http.StatusNoContent {
					t.Errorf("write: %v %d %s", err, r.Status, r.Body)
					return
				}
			}
		})
	}
	writing.Wait()
	c.gateways[1].Get("/d").Want(http.StatusOK, "xbc")
	if values := rig.Must(c.index.Info(t.Context(), jetstream.WithSubjectFilter("cdmigw.index.data.>")))(t).State.Subjects; len(values) != 1 {
		t.Errorf("the index has the values %v, want one", values)
	}
}
