package queue

import (
	"slices"
	"time"

	"github.com/cdmigw/cdmigw/mapping/internal/fault"
	"github.com/cdmigw/cdmigw/mapping/internal/spans"
)

// leaveIfEmpty is called when a read of the source gave nothing.
func (q *Queue) leaveIfEmpty(source *part) error {
	if err := q.finish(source); err != nil {
		return err
	}
	if err := q.confirmEmpty(source, q.st.Migration.Follow); err != nil {
		return err
	}
	return q.leave(source)
}

// confirmEmpty fails while a part that gave nothing may still have messages. A broker
// shows none that another consumer holds, or that a gateway took just before it was
// killed, and SQS shows none behind those in their FIFO group.
func (q *Queue) confirmEmpty(p *part, followed bool) error {
	extent, err := p.store.extent()
	if err != nil {
		return err
	}
	hidden := extent.Count
	if s, ok := p.store.(*leasedStore); ok && hidden == 0 && (p.Place.Foreign || s.Mixed) {
		depth, err := s.depth()
		if err != nil {
			return err
		}
		hidden = depth.Ready + max(depth.InFlight, uint64(len(s.unacked)))
		// What a killed gateway took has come back by now. A count that lags still
		// has the messages that were just moved.
		lagging := hidden <= s.Recent && time.Now().Before(s.RecentUntil)
		if (followed || lagging) && q.st.Migration.doubtedFor(hidden) > takePatience {
			return nil
		}
	}
	if hidden == 0 {
		return nil
	}
	return fault.New(fault.Unavailable,
		"the backend %q still counts %d messages in %q that it does not deliver; they are delayed, or another consumer holds them",
		p.Place.Backend, hidden, p.Place.Queue)
}

func (m *Migration) doubtedFor(hidden uint64) time.Duration {
	if hidden == 0 {
		return 0
	}
	if m.doubted.IsZero() {
		m.doubted = time.Now()
	}
	return time.Since(m.doubted)
}

// onlyNativesLeft reports whether all that the gateway wrote to a part, or took from
// it, has moved.
func onlyNativesLeft(p *part) bool {
	s, ok := p.store.(*leasedStore)
	return ok && (p.Place.Foreign || s.Mixed) && p.Intent == nil && len(s.Live) == 0 && s.Sent.len() == 0
}

// leave drops the second part. Numbering goes on where it ended.
func (q *Queue) leave(source *part) error {
	st := q.st
	if target := st.Parts[0]; source == st.tail() {
		target.store.reserve(spans.Set{spans.One(max(source.store.next(), target.store.next()))})
		source.Follow = st.Migration.Follow
		st.Migration.Finished, st.Migration.Remaining = time.Now().UTC(), 0
	}
	st.Parts = slices.Delete(st.Parts, 1, 2)
	st.Left = append(st.Left, source)
	if source.Drain = source.Follow || !source.Place.Foreign; !source.Drain {
		q.giveUp(source)
	}
	defer q.waiters.wake()
	return q.save()
}

// giveUp closes a part that was left, after it has cleared its head from the index.
func (q *Queue) giveUp(p *part) {
	p.Drain = false
	if p.store != nil {
		p.store.tend(time.Now())
	}
	q.closePart(p)
}
