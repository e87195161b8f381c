package queue

import (
	"context"
	"time"

	"github.com/cdmigw/cdmigw/mapping/internal/fault"
	"github.com/cdmigw/cdmigw/mapping/internal/index"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

// Emit takes one entry of a backup: an index record, or a run of values.
type Emit func(key string, data []byte) error

// valuesKey names, in a backup only, the values of a queue on the embedded backend.
func valuesKey(id string) string { return "values." + id }

// HoldTransfers waits for the transfers under way, and keeps new ones waiting until
// release. A backup reads one queue after another, and would miss a value that moved
// from a later one to an earlier one.
func (e *Engine) HoldTransfers() (release func()) {
	e.transfers.Lock()
	return e.transfers.Unlock
}

// BeginTransfer waits while transfers are held.
func (e *Engine) BeginTransfer(ctx context.Context) (end func(), err error) {
	for waited := time.Duration(0); !e.transfers.TryRLock(); waited += tickInterval {
		if waited > turnTimeout || !Pause(ctx, tickInterval) {
			return nil, fault.New(fault.Unavailable, "a backup is under way, and moves wait for it")
		}
	}
	return e.transfers.RUnlock, nil
}

// Export emits a queue's records and, if it is on the named backend, its values.
// The queue goes on serving, and values that are deleted meanwhile may be left out.
func (h *Handle) Export(ctx context.Context, embedded string, emit Emit) error {
	q := h.local
	var rest spans.Span
	err := q.withState(ctx, func() (err error) {
		if len(q.st.Parts) > 1 {
			return fault.New(fault.Conflict, "it is being migrated; let that finish, or migrate it back, and then take the backup")
		}
		if tail := q.st.tail(); tail.Place.Backend == embedded {
			if rest, err = q.exportableSpan(tail); err != nil {
				return err
			}
		}
		return q.exportRecords(emit)
	})
	for err == nil && !rest.Empty() {
		var values []Value
		if err = q.do(ctx, func() error {
			r := step()
			err := q.read(r, spans.Set{rest})
			values = r.values
			return err
		}); len(values) == 0 {
			break
		}
		var e encoder
		for _, v := range values {
			e.number(v.Designator)
			e.message(v.Message)
			rest.Lo = v.Designator + 1
		}
		if err == nil {
			err = emit(valuesKey(q.id), e.data)
		}
	}
	return err
}

func (q *Queue) exportableSpan(p *part) (spans.Span, error) {
	err := q.open()
	if err == nil {
		err = q.finish(p)
	}
	if err == nil {
		_, err = p.store.extent()
	}
	if err != nil {
		return spans.Span{}, err
	}
	return spans.Span{Lo: p.store.floor(), Hi: p.store.next()}, nil
}

func (q *Queue) exportRecords(emit Emit) error {
	data, err := q.st.encode()
	if err == nil {
		err = emit(stateKey(q.id), data)
	}
	for _, pattern := range []string{headsKey(q.id) + ".*.*", keysKey(q.id) + ".*"} {
		if err == nil {
			err = q.engine.Index.Each(q.engine.ctx, pattern, func(r index.Record) error { return emit(r.Key, r.Data) })
		}
	}
	return err
}
