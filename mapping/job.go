package mapping

import (
	"context"
	"fmt"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/mapping/internal/fault"
	"github.com/cdmigw/cdmigw/mapping/internal/queue"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

// job fills a new queue with a copy of a long one, a step at a time. Each step's
// ticket says how far the job has come, so a crash costs nothing.
type job struct {
	Source string     `json:"source"`
	Span   spans.Span `json:"span"`
	Total  uint64     `json:"total"`
	// Failure ends the job, and Over says that what it had copied is removed again.
	Failure string `json:"failure,omitzero"`
	Over    bool   `json:"over,omitzero"`
}

// percent is how far the job has come, going by the mark of its last step.
func (j *job) percent(mark string) int {
	var next, copied uint64
	// There is no mark before the first step.
	_, _ = fmt.Sscan(mark, &next, &copied)
	return int(min(99, copied*100/j.Total))
}

// planCopy returns the values of a source if they are one step, and a job if not.
func (s *Service) planCopy(ctx context.Context, who Principal, src Source) ([]adapters.Message, *job, error) {
	from, err := s.source(who, src)
	if err != nil {
		return nil, nil, err
	}
	if from.queue == nil {
		return nil, nil, fault.New(Invalid, "a queue can be a copy of a queue only; to copy a data object into it, enqueue with copy")
	}
	span := src.Range.span()
	peek := queue.Step(span)
	step := peek.Count
	if peek.Count, peek.Extent = step+1, true; src.Count > 0 {
		peek.Count = min(peek.Count, src.Count)
	}
	values, extent, err := from.queue.Peek(ctx, peek)
	if err != nil {
		return nil, nil, err
	}
	if queue.Fitting(values, step, peek.Weight) == len(values) {
		return queue.Messages(values), nil, nil
	}
	if from.queue.Summary().Place.Hold > 0 {
		return nil, nil, fault.New(Conflict,
			"native consumers share the source, so at most %d of its values can be copied at once; add ?values:<count> to it", step)
	}
	span = spans.Span{Lo: values[0].Designator, Hi: min(span.Hi, extent.Last+1)}
	total := min(extent.Count, span.Hi-span.Lo)
	if src.Count > 0 {
		total = min(total, uint64(src.Count))
	}
	return nil, &job{Source: from.id, Span: span, Total: total}, nil
}

func (s *Service) runJob(n *node) {
	if !s.chosen(n.id) {
		return
	}
	s.retryOnce(&n.copying, "copy into "+n.id, func(ctx context.Context) error {
		err := s.work(ctx, n)
		if s.gone(n) {
			return nil
		}
		return err
	})
}

func (s *Service) gone(n *node) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.nodes[n.id] != n
}

// work ends a job with the whole copy, or with none of it and the reason.
func (s *Service) work(ctx context.Context, n *node) error {
	r := s.current(n)
	if r.Job == nil {
		return nil
	}
	j := *r.Job
	update := func(j *job) error {
		n.busy.Lock()
		defer n.busy.Unlock()
		return s.amend(n, func(r *record) error {
			// In a cluster two may have worked on it, and the first outcome stands.
			if r.Job != nil && (j != nil || r.Job.Failure == "") {
				r.Job = j
			}
			return nil
		})
	}
	if j.Failure == "" {
		err := s.copyValues(ctx, n, j)
		if err == nil {
			return update(nil)
		}
		if fault.Is(err, Unavailable) {
			return err
		}
		j.Failure = fault.Of(err).Detail
		if err := update(new(j)); err != nil {
			return err
		}
	}
	if s.current(n).Job == nil {
		// Another gateway has completed it.
		return nil
	}
	if err := n.queue.Purge(ctx); err != nil {
		return err
	}
	j.Over = true
	return update(&j)
}

func (s *Service) copyValues(ctx context.Context, n *node, j job) error {
	mark, err := s.engine.Mark(n.id, queue.JobSource)
	if err != nil {
		return err
	}
	rest, copied := j.Span, uint64(0)
	if mark != "" {
		if _, err := fmt.Sscan(mark, &rest.Lo, &copied); err != nil {
			return fault.New(Conflict, "the record of the copy's progress is damaged")
		}
	}
	for {
		if rest.Empty() || copied == j.Total {
			return n.queue.Flush(ctx)
		}
		values, err := s.nextStep(ctx, j, rest, j.Total-copied)
		if err != nil {
			return err
		}
		if len(values) == 0 {
			return n.queue.Flush(ctx)
		}
		rest.Lo, copied = values[len(values)-1].Designator+1, copied+uint64(len(values))
		ticket := queue.Ticket{Source: queue.JobSource, Mark: fmt.Sprint(rest.Lo, copied), Follows: mark}
		if err := n.queue.Deposit(ctx, queue.Messages(values), nil, ticket); err != nil {
			return err
		}
		mark = ticket.Mark
	}
}

func (s *Service) nextStep(ctx context.Context, j job, rest spans.Span, left uint64) ([]Value, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	from, err := s.use(operator, j.Source, Queue, "", nil)
	if err != nil {
		return nil, fault.New(Conflict, "the source was deleted during the copy")
	}
	peek := queue.Step(rest)
	peek.Count, peek.Extent = int(min(left, uint64(peek.Count))), true
	values, extent, err := from.queue.Peek(ctx, peek)
	if err == nil && (extent.Count == 0 || extent.First > rest.Lo) {
		err = fault.New(Conflict, "the source's value %d was deleted before it was copied", rest.Lo)
	}
	return values, err
}
