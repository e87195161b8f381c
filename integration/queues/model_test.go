package queues_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// model is the simplest queue that keeps CDMI's rules.
type model struct {
	first  int
	values []string
}

func (m *model) queueValues() string {
	if len(m.values) == 0 {
		return ""
	}
	return fmt.Sprintf("%d-%d", m.first, m.first+len(m.values)-1)
}

func (m *model) deleteOldest(count int) {
	count = max(0, min(count, len(m.values)))
	m.first, m.values = m.first+count, m.values[count:]
}

func (m *model) deleteRange(lo, hi int) (status int) {
	if len(m.values) > 0 && lo > m.first {
		return http.StatusBadRequest
	}
	m.deleteOldest(hi + 1 - m.first)
	return http.StatusNoContent
}

func TestRandomOperationsAgreeWithAModel(t *testing.T) {
	onEach(t, rig.All, func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		random := rand.New(rand.NewPCG(20260101, 7))
		bodies := []string{"", "twin", "twin", "\x00\xfe", "é"}
		var m model
		for step := range 200 {
			switch n := random.IntN(100); {
			case n < 35:
				batch := rig.Numbered(step*100, 1+random.IntN(2)*random.IntN(14))
				batch[0] = bodies[random.IntN(len(bodies))]
				g.Enqueue("/q", batch...)
				m.values = append(m.values, batch...)
			case n < 55:
				count := 1 + random.IntN(14)
				o := g.Peek("/q", count)
				rig.Equal(t, fmt.Sprint("the peek at step ", step), o.Values(), m.values[:min(count, len(m.values))])
				if o.QueueValues != m.queueValues() {
					t.Fatalf("step %d: the peek has the queueValues %q, want %q", step, o.QueueValues, m.queueValues())
				}
			case n < 70:
				count := random.IntN(12)
				g.Delete(fmt.Sprint("/q?values:", count)).Want(http.StatusNoContent)
				m.deleteOldest(count)
			case n < 97:
				lo := max(0, m.first-3+random.IntN(5))
				hi := lo + random.IntN(12)
				g.Delete(fmt.Sprintf("/q?values:%d-%d", lo, hi)).Want(m.deleteRange(lo, hi))
			case n < 98:
				g.Restart()
			default:
				g.Crash()
			}
			if got := g.QueueValues("/q"); got != m.queueValues() {
				t.Fatalf("step %d: queueValues is %q, want %q", step, got, m.queueValues())
			}
		}
		g.WantQueue("/q", m.queueValues(), m.values...)
	})
}
