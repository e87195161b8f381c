package compare

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
)

// chorePatience is how long the making or the removal of a queue can take.
const chorePatience = 30 * time.Second

// chore returns a context that outlasts Ctrl-C: a queue whose making was abandoned
// could appear after the sweep.
func chore(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), chorePatience)
}

// scratch is a driver that remembers the queues that it was asked to make, so that
// they can be removed whatever state the gateway is left in.
type scratch struct {
	adapters.Driver

	mu     sync.Mutex
	queues map[string]bool
}

func (s *scratch) note(queue string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queues[queue] = true
}

func (s *scratch) Create(ctx context.Context, queue string) error {
	s.note(queue)
	return s.Driver.Create(ctx, queue)
}

func (s *scratch) Delete(ctx context.Context, queue string) error {
	err := s.Driver.Delete(ctx, queue)
	if err == nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.queues, queue)
	}
	return err
}

func (s *scratch) remaining() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Sorted(maps.Keys(s.queues))
}

// sweep removes the queues that remain, and names those that it could not.
func (s *scratch) sweep(ctx context.Context) (err error) {
	ctx, cancel := chore(ctx)
	defer cancel()
	for _, queue := range s.remaining() {
		if failure := s.Delete(ctx, queue); failure != nil {
			err = failure
		}
	}
	if err != nil {
		return fmt.Errorf("remove these scratch queues from the broker yourself: %s (%w)", strings.Join(s.remaining(), ", "), err)
	}
	return nil
}
