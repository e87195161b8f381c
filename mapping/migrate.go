package mapping

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sort"
	"strings"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/mapping/internal/fault"
	"github.com/cdmigw/cdmigw/mapping/internal/queue"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

// Migration is the progress of a queue's latest move to another backend.
type Migration = queue.Migration

// toMigrate returns the queues at or below a path, and the backend's driver.
func (s *Service) toMigrate(who Principal, path Path, backend string) ([]*node, adapters.Driver, error) {
	if err := adminOnly(who); err != nil {
		return nil, nil, err
	}
	driver, ok := s.options.Backends[backend]
	if !ok {
		return nil, nil, fault.New(Invalid, "there is no backend %s; the backends are %s",
			quote(backend), strings.Join(slices.Sorted(maps.Keys(s.options.Backends)), ", "))
	}
	nodes, err := s.queuesAt(who, path)
	return nodes, driver, err
}

// Migrate starts to move the queues at or below a path to a backend, or resumes a
// move that stopped. It does not wait: Queues shows the progress. With follow, what
// native producers still send to the old queues is forwarded until StopFollowing.
func (s *Service) Migrate(ctx context.Context, who Principal, path Path, backend string, follow bool) error {
	nodes, _, err := s.toMigrate(who, path, backend)
	for i, n := range nodes {
		if _, err = s.use(who, n.id, Queue, "", nil); err == nil {
			err = n.queue.Migrate(ctx, backend, s.current(n).Name, follow)
			n.queue.Refresh(ctx)
		}
		if err != nil {
			f := *fault.Of(err)
			f.Detail = fmt.Sprintf("%s was not started: %s", quote(s.pathOf(n).String()), f.Detail)
			if i > 0 {
				f.Detail += fmt.Sprintf("; the %d queues before it were, and asking again goes on from here", i)
				f.Unknown = f.Kind == Unavailable
			}
			return &f
		}
	}
	return err
}

// StopFollowing ends the forwarding that Migrate began at or below a path.
func (s *Service) StopFollowing(ctx context.Context, who Principal, path Path) error {
	if err := adminOnly(who); err != nil {
		return err
	}
	nodes, err := s.queuesAt(who, path)
	for _, n := range nodes {
		n.queue.Refresh(ctx)
		if summary := n.queue.Summary(); err == nil && (summary.Following || summary.Migration != nil && summary.Migration.Follow) {
			err = n.queue.StopFollowing(ctx)
		}
	}
	return err
}

// HandBack returns the values in custody at or below a path to their brokers, behind
// the messages that are there, and reports how many. They get new designators.
func (s *Service) HandBack(ctx context.Context, who Principal, path Path) (uint64, error) {
	if err := adminOnly(who); err != nil {
		return 0, err
	}
	nodes, err := s.queuesAt(who, path)
	var total uint64
	for _, n := range nodes {
		if n.queue.Refresh(ctx); err != nil || n.queue.Summary().Custody == 0 {
			continue
		}
		var count uint64
		count, err = n.queue.HandBack(ctx)
		total += count
		if o := s.current(n).Origin; err == nil && o != nil && s.entryFor(*o) == nil {
			err = s.withdraw(ctx, n)
		}
	}
	return total, err
}

// Plan is what migrating one queue would involve.
type Plan struct {
	Path Path
	From string
	// Stays says that the queue is on the backend already.
	Stays bool
	Depth uint64
	// Inspected counts the values that could be looked at without taking them from
	// the broker, and Refused those of them that the target would not accept.
	Inspected, Refused uint64
	// Refusal is why the first of those is refused.
	Refusal string
	// LargestValue is about the most bytes that the target takes in one value.
	LargestValue int
	// Requests is how many billed requests the move takes at least.
	Requests uint64
}

// PlanMigration changes nothing and takes no message.
func (s *Service) PlanMigration(ctx context.Context, who Principal, path Path, backend string) ([]Plan, error) {
	nodes, target, err := s.toMigrate(who, path, backend)
	if err != nil {
		return nil, err
	}
	largest := largestValue(target)
	plans := make([]Plan, len(nodes))
	for i, n := range nodes {
		n.queue.Refresh(ctx)
		summary := n.queue.Summary()
		plans[i] = Plan{Path: s.pathOf(n), From: summary.Place.Backend, LargestValue: largest}
		plans[i].Stays = summary.Place.Backend == backend && !summary.Exposed && !unfinished(summary.Migration)
		if err := s.inspect(ctx, n, target, &plans[i]); err != nil {
			return nil, err
		}
	}
	return plans, nil
}

func unfinished(m *Migration) bool { return m != nil && m.Finished.IsZero() }

func (s *Service) inspect(ctx context.Context, n *node, target adapters.Driver, plan *Plan) error {
	extent, err := n.queue.Extent(ctx)
	if plan.Depth = extent.Count; err != nil || plan.Stays {
		return err
	}
	// The source is asked to receive and to delete, and the target to send.
	plan.Requests = batches(plan.Depth, target) + 2*batches(plan.Depth, s.options.Backends[plan.From])
	for rest := (spans.Span{Hi: extent.Last + 1}); ; {
		peek := queue.Step(rest)
		peek.Untouched = true
		values, _, err := n.queue.Peek(ctx, peek)
		if err != nil || len(values) == 0 {
			return err
		}
		for _, v := range values {
			plan.Inspected, rest.Lo = plan.Inspected+1, v.Designator+1
			if err := target.Check(v.Message); err != nil {
				if plan.Refused++; plan.Refusal == "" {
					plan.Refusal = fmt.Sprintf("value %d: %v", v.Designator, err)
				}
			}
		}
	}
}

func batches(count uint64, driver adapters.Driver) uint64 {
	size := uint64(driver.Traits().RequestBatch)
	if size == 0 {
		return 0
	}
	return (count + size - 1) / size
}

// largestValue finds a driver's size limit by asking it, up to 64 MiB.
func largestValue(driver adapters.Driver) int {
	var body []byte
	refused := func(size int) bool {
		if size > len(body) {
			body = slices.Repeat([]byte{'x'}, size)
		}
		return driver.Check(adapters.Message{Body: body[:size], MediaType: "text/plain", Encoding: "utf-8"}) != nil
	}
	above := 1 << 10
	for above < 64<<20 && !refused(above) {
		above *= 2
	}
	return sort.Search(above, func(size int) bool { return refused(size + 1) })
}
