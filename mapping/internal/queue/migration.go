package queue

import (
	"context"
	"encoding/binary"
	"slices"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/mapping/internal/fault"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

// Migration is the progress of a queue's latest move to another backend.
//
// The target becomes the queue's first part, and values move into it from the front
// of the second under their own designators. Readers see the parts in order and
// writers go on writing to the last, so the queue is whole at every step, also in
// a migration that has stopped. When the second part is empty it is dropped.
type Migration struct {
	From     string    `json:"from"`
	To       string    `json:"to"`
	Started  time.Time `json:"started"`
	Finished time.Time `json:"finished,omitzero"`
	// Stopped is why the migration cannot go on by itself.
	Stopped string `json:"stopped,omitzero"`
	// Follow asks that the source be forwarded from once it is empty.
	Follow bool `json:"follow,omitzero"`

	// Source sums what left the source, and Target what the target confirmed.
	Source Tally `json:"source"`
	Target Tally `json:"target"`
	// Counted is the designator up to which Source has summed.
	Counted   uint64 `json:"counted,omitzero"`
	Forwarded uint64 `json:"forwarded,omitzero"`
	// Remaining is about how many values have yet to move.
	Remaining uint64 `json:"remaining,omitzero"`

	// Waiting is the passing fault that it is waiting out.
	Waiting string `json:"-"`
}

// Tally is a count of values and a checksum of their order, bodies and media types.
type Tally struct {
	Count uint64 `json:"count"`
	Sum   uint64 `json:"sum"`
}

func (t *Tally) add(m adapters.Message) {
	var e encoder
	e.number(t.Sum)
	e.text(m.MediaType)
	e.bytes(m.Body)
	sum := digestOf(e.data)
	t.Count, t.Sum = t.Count+1, binary.BigEndian.Uint64(sum[:])
}

// Migrate starts to move the queue to a backend, or resumes a move that stopped,
// and returns without waiting for it.
func (q *Queue) Migrate(ctx context.Context, backend, name string, follow bool) error {
	return q.do(ctx, func() error {
		st := q.st
		switch front := st.Parts[0]; {
		case front.Place.Backend != backend || front.Place.Foreign:
			if err := q.prependTarget(backend, name); err != nil {
				return err
			}
		case st.Migration == nil:
			return nil
		}
		st.Migration.Stopped, st.Migration.Follow = "", follow
		if len(st.Parts) == 1 && follow {
			for _, p := range st.Left {
				if p.Place.Foreign {
					p.Follow, p.Drain = true, true
				}
			}
		}
		defer q.startPump()
		return q.save()
	})
}

func (q *Queue) prependTarget(backend, name string) error {
	st := q.st
	place, err := q.engine.NewPlace(backend, name, q.id)
	if err != nil {
		return err
	}
	// Until the broker queue exists the part is among those left, which are deleted
	// if a crash or a failure ends the migration here.
	target := newPart(place, st.Parts[0].store.floor())
	st.Left = append(st.Left, target)
	if err := q.save(); err != nil {
		return fault.Harmless(err)
	}
	if err := q.engine.createInBroker(place); err != nil {
		q.startPump()
		return fault.Harmless(err)
	}
	st.Left = st.Left[:len(st.Left)-1]
	st.Migration = &Migration{From: st.tail().Place.Backend, To: backend, Started: time.Now().UTC()}
	st.Parts = slices.Insert(st.Parts, 0, target)
	return nil
}

// StopFollowing forwards what is waiting in the queues that migrations left, and
// then no more.
func (q *Queue) StopFollowing(ctx context.Context) error {
	return q.withState(ctx, func() error {
		if q.st.Migration != nil {
			q.st.Migration.Follow = false
		}
		for _, p := range q.st.Left {
			p.Follow = false
		}
		defer q.startPump()
		return q.save()
	})
}

// migrateStep moves the next values into the first part.
func (q *Queue) migrateStep() error {
	target, source := q.st.Parts[0], q.st.Parts[1]
	r := step()
	// Without custody, a message leaves the source only once the target has it.
	r.gentle = true
	if err := source.store.read(r, everything); err != nil {
		return err
	}
	if len(r.values) == 0 {
		return q.leave(source)
	}
	values := r.values
	for i, v := range values {
		if err := q.engine.brokerFault(target.Place, target.handle.Check(v.Message)); err != nil {
			if i == 0 {
				return fault.New(fault.Invalid, "value %d, with %d bytes, cannot be stored: %s", v.Designator, len(v.Body), fault.Of(err).Detail)
			}
			values = values[:i]
			break
		}
	}
	b := &batch{messages: Messages(values), purpose: migrating}
	target.store.reserve(designators(values))
	if q.write(target, []*batch{b}); b.err != nil {
		return b.err
	}
	return q.settleMigration()
}

// settleMigration removes from the source what the target has, so that no value is
// in two parts when an operation looks.
func (q *Queue) settleMigration() error {
	if len(q.st.Parts) == 1 {
		return nil
	}
	m, target, source := q.st.Migration, q.st.Parts[0], q.st.Parts[1]
	if err := q.finish(target); err != nil {
		return err
	}
	moved := spans.Span{Hi: target.store.next()}
	if m.Target.Count == 0 || source.store.floor() >= moved.Hi {
		return nil
	}
	for m.Counted < moved.Hi {
		r := step()
		if err := source.store.read(r, spans.Span{Lo: m.Counted, Hi: moved.Hi}); err != nil {
			return err
		}
		m.Counted = moved.Hi
		for _, v := range r.values {
			m.Source.add(v.Message)
		}
		if r.full() {
			m.Counted = r.values[len(r.values)-1].Designator + 1
		}
		if source.Log != nil {
			// A leased source saves the sum when it records the removal.
			if err := q.save(); err != nil {
				return err
			}
		}
	}
	return source.store.remove(spans.Set{moved})
}

// tallyWritten adds a confirmed step to the target's sum. A log is read back.
func (q *Queue) tallyWritten(target *part) error {
	messages := target.Intent.messages
	if s, ok := target.store.(*logStore); ok {
		if err := s.refresh(); err != nil {
			return err
		}
		entries, err := s.entries(target.Intent.After+1, s.seen.Last, len(messages), bodyBytes(messages))
		if err != nil {
			return err
		}
		messages = make([]adapters.Message, len(entries))
		for i, entry := range entries {
			messages[i] = entry.Message
		}
	}
	for _, m := range messages {
		q.st.Migration.Target.add(m)
	}
	return nil
}

func bodyBytes(messages []adapters.Message) int {
	n := 0
	for _, m := range messages {
		n += len(m.Body)
	}
	return n
}

// leave drops the second part, which is empty. Numbering goes on where it ended.
func (q *Queue) leave(source *part) error {
	st := q.st
	if err := q.finish(source); err != nil {
		return err
	}
	if extent, err := source.store.extent(); err != nil || extent.Count > 0 {
		return err
	}
	if target := st.Parts[0]; source == st.tail() {
		target.store.reserve(spans.Set{spans.One(max(source.store.next(), target.store.next()))})
		source.Follow = st.Migration.Follow
		st.Migration.Finished = time.Now().UTC()
	}
	st.Parts = slices.Delete(st.Parts, 1, 2)
	st.Left = append(st.Left, source)
	source.Drain = source.Follow || !source.Place.Foreign
	if !source.Drain {
		q.closePart(source)
	}
	defer q.waiters.wake()
	return q.save()
}
