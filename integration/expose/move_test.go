package expose_test

import (
	"fmt"
	"math"
	"net/http"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestAMoveOutOfASharedQueueIsWholeAcrossACrash(t *testing.T) {
	t.Parallel()
	for _, q := range newLegacies(t, "rabbit-classic", "localsqs-standard") {
		t.Run(q.kind, func(t *testing.T) {
			t.Parallel()
			g := rig.Start(t, config(shared, q))
			for n, answered := 1, false; !answered; n++ {
				to, value := fmt.Sprint("/to", n), fmt.Sprint("v", n)
				g.CreateOn(rig.Embedded, to)
				g.Enqueue(q.path, value)
				testbroker.Eventually(t, "the value to be held", func() bool { return len(g.Peek(q.path, 1).Value) > 0 })

				g.CrashAt(n)
				_, err := g.Try(http.MethodPost, to, fmt.Sprintf(`{"move": "%s?value"}`, q.path), "Content-Type: "+rig.QueueType)
				answered = err == nil
				g.CrashAt(math.MaxInt32)
				g.Crash()

				g.Enqueue(q.path, "end")
				values := g.Peek(to, 9).Values()
				for ended := false; !ended || len(values) == 0; {
					if next := consumeOne(t, g.Client, q.path); next == "end" {
						ended = true
					} else {
						values = append(values, next)
					}
				}
				rig.Equal(t, fmt.Sprintf("the values of both queues after a crash at write %d", n), values, []string{value})
			}
		})
	}
}

func consumeOne(t *testing.T, c *rig.Client, path string) string {
	t.Helper()
	var values []string
	testbroker.Eventually(t, "a value at "+path, func() bool {
		values = c.Peek(path, 1).Values()
		return len(values) > 0
	})
	c.Delete(path + "?value").Want(http.StatusNoContent)
	return values[0]
}
