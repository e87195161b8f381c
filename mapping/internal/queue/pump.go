package queue

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/cdmigw/cdmigw/mapping/internal/fault"
	"github.com/cdmigw/cdmigw/mapping/internal/index"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

// lastForwards is how long the backlog of a queue is still forwarded after following
// was stopped. It has a bound because native producers may never pause.
const lastForwards = 10 * time.Second

// followed returns a part that was left and is still forwarded from, or nil.
func (st *state) followed() *part {
	if i := slices.IndexFunc(st.Left, func(p *part) bool { return p.Follow || p.Drain && p.Place.Foreign }); i >= 0 {
		return st.Left[i]
	}
	return nil
}

// moving reports whether values are on their way out of a part. It must then keep its
// head even if native consumers share it: the target may have those values already,
// and only the head tells their messages from new ones.
func (st *state) moving(p *part) bool {
	return !st.stopped() && (p.Drain || slices.Index(st.Parts, p) > 0)
}

func (st *state) stopped() bool { return st.Migration != nil && st.Migration.Stopped != "" }

func (st *state) pumpHasWork() bool {
	return !st.stopped() && (len(st.Parts) > 1 ||
		slices.ContainsFunc(st.Left, func(p *part) bool { return p.Drain || !p.Place.Foreign }))
}

// startPump makes sure that a goroutine is doing the queue's background work.
func (q *Queue) startPump() {
	if q.pumping {
		q.rousePump()
		return
	}
	if q.st.pumpHasWork() {
		q.pumping, q.rouse = true, make(chan struct{}, 1)
		rouse := q.rouse
		q.engine.Go(func(ctx context.Context) { q.pump(ctx, rouse) })
	}
}

func (q *Queue) rousePump() { signal(q.rouse) }

// rouseFollower is called when a watch on a part ends. A reader may have started that
// watch before the part was left, and the pump then has none of its own.
func (q *Queue) rouseFollower(p *part) {
	if p.Follow {
		q.rousePump()
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// pump takes one turn for each step, so that clients are served in between.
func (q *Queue) pump(ctx context.Context, rouse chan struct{}) {
	for delay := time.Duration(0); ctx.Err() == nil; {
		over, idle := false, false
		q.engine.steps <- struct{}{}
		err := q.withState(ctx, func() (err error) {
			if over = !q.st.pumpHasWork(); over {
				q.pumping = false
				return nil
			}
			idle, err = q.pumpStep(func() { signal(rouse) })
			return q.notePumpFault(err)
		})
		<-q.engine.steps
		switch {
		case ownedElsewhere(err):
			q.turn <- struct{}{}
			// The queue may have come back meanwhile, to a pump that seemed to run.
			over, q.pumping = q.st == nil, q.st != nil
			if q.release(); over {
				return
			}
		case over || fault.Is(err, fault.NotFound):
			return
		case err != nil:
			delay = min(max(2*delay, 100*time.Millisecond), 5*time.Second)
			Pause(ctx, delay)
		case idle:
			select {
			case <-rouse:
			case <-ctx.Done():
			}
		default:
			delay = 0
		}
	}
}

// notePumpFault stops a migration for a message that the target refuses. Any other
// fault is waited out.
func (q *Queue) notePumpFault(err error) error {
	m := q.st.Migration
	switch {
	case m == nil:
	case err == nil:
		m.Waiting = ""
	case refusal(err):
		m.Stopped = fault.Of(err).Detail
		q.logger().Error("the migration has stopped; the queue is whole and still serves", "error", err)
		return q.save()
	default:
		m.Waiting = fault.Of(err).Detail
	}
	return err
}

// pumpStep reports whether it is now only waiting for native producers.
func (q *Queue) pumpStep(wake func()) (idle bool, err error) {
	if q.lent != nil {
		return false, errBusy
	}
	if len(q.st.Parts) > 1 {
		if err := q.open(); err != nil {
			return false, err
		}
		return false, q.migrateStep()
	}
	idle = true
	for _, p := range q.st.Left {
		if !p.Drain {
			continue
		}
		forwarded, err := q.forward(p)
		switch {
		case refusal(err) && !p.Follow && p.Place.Foreign && len(p.Lease.Custody) == 0:
			q.logger().Warn("following has ended, and the rest stays in the old queue", "broker_queue", p.Place.Queue, "error", err)
			q.giveUp(p)
			return false, q.save()
		case err != nil:
			return false, err
		case forwarded:
			idle = false
		case p.Follow:
			p.store.watch(wake)
		default:
			if !p.Place.Foreign {
				// The broker queue is deleted next.
				if err := q.confirmEmpty(p, false); err != nil {
					return false, err
				}
			}
			q.giveUp(p)
			return false, q.save()
		}
	}
	// This comes last, so that a backend which the queue has left cannot stop following.
	if i := slices.IndexFunc(q.st.Left, func(p *part) bool { return !p.Drain && !p.Place.Foreign }); i >= 0 && idle {
		return false, q.dispose(q.st.Left[i])
	}
	return idle, nil
}

// forward moves what native producers sent to a part that was left to the queue's
// tail. The ticket says how far that has come, in the left part's own numbering.
func (q *Queue) forward(p *part) (bool, error) {
	err := q.open()
	if err == nil {
		err = q.openPart(p)
	}
	if err == nil {
		err = q.finish(q.st.tail())
	}
	if err == nil {
		err = q.removeForwarded(p)
	}
	r := step()
	r.gentle = true
	r.untouched = !p.Follow && p.Place.Foreign && time.Since(q.st.Migration.unfollowed) > lastForwards
	if err == nil {
		err = p.store.read(r, everything)
	}
	if err != nil || len(r.values) == 0 {
		return false, err
	}
	return true, q.carry(q.st.tail(), r.values, func(values []Value) error {
		mark := strconv.FormatUint(values[len(values)-1].Designator+1, 10)
		b := &batch{messages: Messages(values), tickets: []Ticket{{Source: p.Tag, Mark: mark}}}
		if q.commit([]*batch{b}); b.err != nil {
			return b.err
		}
		q.st.Migration.Forwarded += uint64(len(values))
		return afterWrite(q.removeForwarded(p))
	})
}

func (q *Queue) removeForwarded(p *part) error {
	below, _ := strconv.ParseUint(q.st.Tickets[p.Tag], 10, 64)
	if below == 0 {
		return nil
	}
	return p.store.remove(spans.Set{{Hi: below}})
}

// dispose deletes a broker queue that the gateway made and no longer needs.
func (q *Queue) dispose(p *part) error {
	err := q.deleteInBroker(p)
	if err == nil {
		err = q.engine.Index.DeleteBelow(q.engine.ctx, headKey(q.id, p), index.Any)
	}
	if err != nil {
		return err
	}
	q.st.Left = slices.DeleteFunc(q.st.Left, func(left *part) bool { return left == p })
	delete(q.st.Tickets, p.Tag)
	return q.save()
}
