package console_test

import (
	"flag"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"
	"golang.org/x/sync/errgroup"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

var queues = flag.Int("queues", 120, "how many queues TestManyQueues creates")

func TestManyQueues(t *testing.T) {
	g := rig.Start(t, "")
	g.Create("/a/")
	var creating errgroup.Group
	creating.SetLimit(8)
	for i := range *queues {
		creating.Go(func() error {
			r, err := g.Try(http.MethodPut, fmt.Sprintf("/a/q%05d", i), "{}", "Content-Type: "+rig.QueueType)
			if err == nil && r.Status != http.StatusCreated {
				err = fmt.Errorf("create a queue: %s", r.Body)
			}
			return err
		})
	}
	rig.Check(t, creating.Wait())

	p := open(t, g.URL+"/-/console/")
	p.see("#page", "1–50 of ")
	if rows := len(p.texts("#tree tr")); rows != 51 {
		t.Errorf("the tree has %d rows, want the container and one page of 50", rows)
	}
	start := time.Now()
	p.press("#next", "")
	p.see("#tree a", "q00099")
	t.Logf("with %d queues, turning a page took %v", *queues, time.Since(start))

	start = time.Now()
	p.keys("/Q0011")
	p.see("#page", "1–10 of 10")
	t.Logf("typing a filter took %v", time.Since(start))
	p.keys(kb.ArrowDown + kb.ArrowDown + kb.ArrowDown)

	// The focus outlasts a redrawing of the tree.
	g.Enqueue("/a/q00111", "one")
	p.see("#tree tr", "q00111embedded1")
	p.keys("\r")
	p.see("#queue-path", "/a/q00111")
}
