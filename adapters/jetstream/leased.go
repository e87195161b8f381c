package jetstream

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
)

// closeTimeout bounds how long Close tries to hand holds back. They lapse anyway.
const closeTimeout = 2 * time.Second

// leased is a foreign stream, read through a pull consumer for one session.
type leased struct {
	*writer
	session  *session
	consumer *consumerInfo
	created  time.Time
	// idPrefix keeps the sequences of a stream apart from those of its namesakes.
	idPrefix string
	// private says that no native consumer reads through the same consumer.
	private bool
	holders *holders

	// ctx ends when the handle is closed or its holds are lost.
	ctx     context.Context
	end     context.CancelCauseFunc
	lost    chan struct{}
	stopped chan struct{}
	// receiving lets Close wait for a Receive, and so see all that it took.
	receiving sync.Mutex
	// strays says that the consumer may count messages as held that nobody holds.
	strays atomic.Bool

	mu sync.Mutex
	// held has the latest receipt for each held sequence.
	held map[uint64]adapters.Receipt
}

var _ adapters.Leased = (*leased)(nil)

func openLeased(ctx context.Context, s *session, w *writer, stream *streamInfo, shared bool, all *holders) (adapters.Queue, error) {
	consumer, err := s.findConsumer(ctx, w.name, shared)
	if err != nil {
		return nil, fmt.Errorf("open stream %s: %w", w.name, err)
	}
	q := &leased{
		writer:   w,
		session:  s,
		consumer: consumer,
		created:  stream.Created,
		idPrefix: strconv.FormatInt(stream.Created.UnixNano(), 36) + "-",
		private:  !shared || stream.Config.Retention != workQueue,
		holders:  all,
		lost:     make(chan struct{}),
		stopped:  make(chan struct{}),
		held:     map[uint64]adapters.Receipt{},
	}
	q.ctx, q.end = context.WithCancelCause(s.ctx)
	q.strays.Store(consumer.AckPending > 0)
	all.add(q)
	go q.renew()
	return q, nil
}

func (q *leased) Traits() adapters.Traits { return adapters.Traits{} }

func (q *leased) Lost() <-chan struct{} { return q.lost }

func (q *leased) receipts() []adapters.Receipt {
	q.mu.Lock()
	defer q.mu.Unlock()
	return slices.Collect(maps.Values(q.held))
}

// renew keeps the holds alive until the handle ends. It is silent while there are none.
func (q *leased) renew() {
	defer close(q.stopped)
	ticker := time.NewTicker(q.consumer.Config.renewal())
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			if err := q.signal(q.ctx, q.receipts(), ackProgress); err != nil && q.ctx.Err() == nil {
				q.link.options.Logger.Warn("could not renew holds", "stream", q.name, "error", err)
			}
		case <-q.ctx.Done():
			q.holders.remove(q)
			if !errors.Is(context.Cause(q.ctx), errClosed) {
				close(q.lost)
			}
			return
		}
	}
}

// info asks about the consumer, and ends the handle if that is gone.
func (q *leased) info(ctx context.Context) (*consumerInfo, error) {
	info, err := q.session.consumerInfo(ctx, q.name, q.consumer.Name)
	if err != nil {
		err = fmt.Errorf("stream %s: %w", q.name, err)
	}
	if hasCode(err, codeNoConsumer, codeNoStream) {
		q.end(err)
	}
	return info, err
}

// checkStream ends the handle if a namesake has replaced its stream, since the server
// reads a receipt by names and sequence alone. A private consumer goes with its stream,
// which info notices, but native consumers make theirs again.
func (q *leased) checkStream(ctx context.Context) error {
	if q.private {
		return nil
	}
	stream, err := q.session.streamInfo(ctx, q.name)
	switch {
	case hasCode(err, codeNoStream):
		q.end(err)
	case err == nil && !stream.Created.Equal(q.created):
		err = fmt.Errorf("%w: stream %s was deleted and made again", adapters.ErrUnavailable, q.name)
		q.end(err)
	}
	return err
}

func (q *leased) Depth(ctx context.Context) (adapters.Depth, error) {
	if err := context.Cause(q.ctx); err != nil {
		return adapters.Depth{}, err
	}
	info, err := q.info(ctx)
	if err != nil {
		return adapters.Depth{}, err
	}
	// The server counts a released message as pending until it is acknowledged, like
	// one that a native consumer holds. Both count as ready, lest the queue look empty.
	held := min(info.AckPending, q.holders.count(q.name))
	return adapters.Depth{Ready: info.Pending + info.AckPending - held, InFlight: held}, nil
}

func (q *leased) Close() error {
	q.end(errClosed)
	<-q.stopped
	q.receiving.Lock()
	defer q.receiving.Unlock()
	ctx, cancel := context.WithTimeout(q.session.ctx, closeTimeout)
	defer cancel()
	// Holds that cannot be handed back now lapse, or the next handle reclaims them.
	_ = q.signal(ctx, q.forget(q.receipts()), ackRelease)
	return nil
}

// holders are a driver's live handles, so that one does not reclaim another's holds.
type holders struct {
	mu      sync.Mutex
	streams map[string][]*leased
}

func (h *holders) add(q *leased) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.streams == nil {
		h.streams = map[string][]*leased{}
	}
	h.streams[q.name] = append(h.streams[q.name], q)
}

func (h *holders) remove(q *leased) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.streams[q.name] = slices.DeleteFunc(h.streams[q.name], func(other *leased) bool { return other == q })
	if len(h.streams[q.name]) == 0 {
		delete(h.streams, q.name)
	}
}

// visit calls f with the holds of each live handle on a stream.
func (h *holders) visit(stream string, f func(held map[uint64]adapters.Receipt)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, q := range h.streams[stream] {
		q.mu.Lock()
		if q.ctx.Err() == nil {
			f(q.held)
		}
		q.mu.Unlock()
	}
}

func (h *holders) count(stream string) (count uint64) {
	h.visit(stream, func(held map[uint64]adapters.Receipt) { count += uint64(len(held)) })
	return count
}
