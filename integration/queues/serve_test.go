package queues_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestServeSaysWhereItIs(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "")
	testbroker.Eventually(t, "the curl line", func() bool { return strings.Contains(g.Log(), "curl ") })
	for _, want := range []string{g.URL, g.DataDir} {
		if !strings.Contains(g.Log(), want) {
			t.Errorf("the greeting lacks %s", want)
		}
	}
	second := rig.Run(t, "", "serve", "--listen", "127.0.0.1:0", "--data-dir", g.DataDir)
	if second.Code == 0 || !strings.Contains(second.Stderr, g.DataDir) {
		t.Errorf("a second gateway on the same data directory: %+v", second)
	}
}

func TestServeRefusesToListenBeyondLoopback(t *testing.T) {
	t.Parallel()
	for _, address := range []string{":0", "0.0.0.0:0", "[::]:0"} {
		result := rig.Run(t, "", "serve", "--listen", address, "--data-dir", t.TempDir())
		if result.Code == 0 || !strings.Contains(result.Stderr, "not a loopback address") {
			t.Errorf("--listen %s: %+v", address, result)
		}
	}
}

func TestSIGTERMAnswersTheRequestsUnderWay(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "")
	g.Create("/q")
	accepted, started := make(chan int), make(chan struct{})
	go func() {
		n := 0
		for ; n < 100_000; n++ {
			r, err := g.Try(http.MethodPost, "/q", rig.ValuesBody(rig.Numbered(n, 1)...), "Content-Type: "+rig.QueueType)
			if n == 0 {
				close(started)
			}
			if err != nil || r.Status != http.StatusNoContent {
				break
			}
		}
		accepted <- n
	}()
	<-started
	g.Stop()
	n := <-accepted
	g.Start()
	rig.Equal(t, "the values that were accepted, and no other", g.Peek("/q", n+1).Values(), rig.Numbered(0, n))
}
