package compare

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare/client"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare/load"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare/report"
)

// slug is in the name of every scratch queue.
const slug = "compare"

// side is the runs of one workload through the gateway or the native client.
type side struct {
	name string
	// with lends a new queue, and removes it afterwards.
	with    func(ctx context.Context, use func(load.Queue) error) error
	overall *load.Tally

	samples []load.Sample
	values  int
	usage   usage
}

// measure swaps the order of the sides in each repeat, so that a drift in the
// machine's speed favours neither.
func (s *site) measure(ctx context.Context, w load.Workload, behaviour *report.Behaviour) (report.Workload, error) {
	sides := [2]*side{
		{name: "the gateway", with: s.withGatewayQueue, overall: &behaviour.Gateway},
		{name: "the native client", with: s.withNativeQueue, overall: &behaviour.Native},
	}
	for repeat := range s.Repeats {
		for turn := range sides {
			next := sides[(repeat+turn)%2]
			if err := s.runOnce(ctx, w, next); err != nil {
				return report.Workload{}, fmt.Errorf("%s through %s: %w", w.Name, next.name, err)
			}
			fmt.Fprint(s.Progress, ".")
		}
	}
	return report.Compare(w, s.summarize(sides[0]), s.summarize(sides[1])), nil
}

func (s *site) runOnce(ctx context.Context, w load.Workload, side *side) error {
	var sample load.Sample
	err := s.bounded(ctx, func(ctx context.Context) error {
		return side.with(ctx, func(queue load.Queue) (err error) {
			s.meter.take()
			sample, err = w.Run(ctx, queue, s.settingsFor(s.backend.Driver))
			return err
		})
	})
	// The gateway settles its last messages only after it has answered.
	used := s.meter.take()
	side.usage = usage{side.usage.sends + used.sends, side.usage.others + used.others}
	side.samples, side.values = append(side.samples, sample), side.values+sample.Tally.Values
	side.overall.Add(sample.Tally)
	if t := sample.Tally; !t.Intact() {
		return fmt.Errorf("of %d values, %d were lost and %d came back corrupt", t.Values, t.Lost, t.Corrupt)
	}
	return err
}

// bounded gives a run its time limit, and tells why it was cut short.
func (s *site) bounded(ctx context.Context, run func(context.Context) error) error {
	limit := 20*s.Duration + 2*time.Minute
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("the run was not over after %v; the broker has stalled, or --rate is too high", limit))
	defer cancel()
	err := ctx.Err()
	if err == nil {
		err = run(ctx)
	}
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (s *site) summarize(side *side) report.Side {
	summary := report.Summarize(side.samples)
	if s.backend.Driver == "sqs" {
		summary.SQS = side.usage.cost(side.values, s.ValueBytes, s.SQSPrice)
	}
	return summary
}

func (s *site) withGatewayQueue(ctx context.Context, use func(load.Queue) error) error {
	queue := client.GatewayQueue{Address: s.address, Path: "/" + slug + "-" + rand.Text()[:8]}
	making, cancel := chore(ctx)
	defer cancel()
	if err := queue.Create(making); err != nil {
		return err
	}
	if err := use(queue); err != nil {
		// The sweep removes the queue.
		return err
	}
	return queue.Delete(ctx)
}

func (s *site) withNativeQueue(ctx context.Context, use func(load.Queue) error) error {
	name := s.driver.QueueName(slug+"-native", rand.Text())
	making, cancel := chore(ctx)
	defer cancel()
	// The driver makes the queue where it can, so that both sides have the same kind.
	if s.backend.Driver == "jetstream" {
		s.driver.note(name)
	} else if err := s.driver.Create(making, name); err != nil {
		return err
	}
	queue, err := s.native(making, name)
	if err != nil {
		return err
	}
	// Not every library heeds a context while its broker has stalled.
	defer context.AfterFunc(ctx, queue.Close)()
	err = use(queue)
	if queue.Close(); err != nil {
		return err
	}
	return s.driver.Delete(ctx, name)
}
