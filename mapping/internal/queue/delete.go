package queue

import (
	"context"

	"github.com/cdmigw/cdmigw/mapping/internal/fault"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

// DeleteOldest removes up to count values.
func (q *Queue) DeleteOldest(ctx context.Context, count uint64) error {
	return q.do(ctx, func() error { return q.removeOldest(count, spans.End) })
}

// DeleteRange removes the values from first to last, where first is not above the
// oldest value.
func (q *Queue) DeleteRange(ctx context.Context, first, last uint64) error {
	return q.do(ctx, func() error {
		if first > q.st.Parts[0].store.floor() {
			extent, err := q.extent()
			if err != nil || extent.Count == 0 {
				return fault.Harmless(err)
			}
			if first > extent.First {
				return fault.New(fault.Invalid,
					"the range starts at %d, above the oldest value, %d; values leave a queue oldest first, so start at %d",
					first, extent.First, extent.First)
			}
		}
		return q.removeOldest(spans.End, min(last, spans.End-1)+1)
	})
}

// Purge removes the values that the queue has now, held or not.
func (q *Queue) Purge(ctx context.Context) error {
	extent, err := q.Extent(ctx)
	for left, changed := extent.Count, false; err == nil && left > 0; {
		// Each step is a turn, so that a long purge does not stall the writers.
		err = q.do(ctx, func() error {
			r := step()
			if err := q.read(r, spans.Set{{Hi: extent.Last + 1}}); err != nil || len(r.values) == 0 {
				left = 0
				return err
			}
			left -= min(left, uint64(len(r.values)))
			return q.remove(designators(r.values))
		})
		if err != nil && changed {
			return fault.Uncertain(err)
		}
		changed = true
	}
	return err
}

func (q *Queue) removeOldest(count, below uint64) error {
	changed := false
	for _, p := range q.st.Parts {
		if count == 0 {
			break
		}
		removed, through, err := p.store.removeOldest(count, below)
		if removed > 0 {
			changed = true
			q.removed(spans.Set{{Hi: through}})
		}
		if err != nil && changed {
			return fault.Uncertain(err)
		}
		if err != nil {
			return err
		}
		count -= removed
	}
	return nil
}

// remove removes values that were read, wherever they are in the queue.
func (q *Queue) remove(set spans.Set) error {
	if len(set) == 0 {
		return nil
	}
	for _, p := range q.st.Parts {
		if err := retake(p, set); err != nil {
			return err
		}
	}
	changed := false
	for _, p := range q.st.Parts {
		if p.store.floor() >= set.Bounds().Hi {
			// Its broker must not fail a removal that an earlier part has completed.
			continue
		}
		if err := p.store.remove(set); err != nil && changed {
			return fault.Uncertain(err)
		} else if err != nil {
			return err
		}
		changed = changed || set.Bounds().Lo < p.store.next()
	}
	q.removed(set)
	return nil
}

// retake brings values into a part's head that were read before a migration moved
// them there, as locked ones were. A part can remove only what is in its head.
func retake(p *part, set spans.Set) error {
	s, ok := p.store.(*leasedStore)
	for ok {
		behind := set.Within(spans.Span{Lo: s.Next, Hi: s.next()})
		if len(behind) == 0 {
			break
		}
		var err error
		if ok, err = s.take(behind.Bounds().Hi-s.Next, false); err != nil {
			return fault.Harmless(err)
		}
	}
	return nil
}

// removed tells the locks and the waiting writers that values are gone.
func (q *Queue) removed(set spans.Set) {
	q.touch()
	q.locks.void(set)
	q.waiters.wakeFirst(&q.waiters.writers)
}
