package sqs

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"

	"github.com/cdmigw/cdmigw/adapters"
)

const (
	receiveAction = "ReceiveMessage"
	longestPoll   = 20 * time.Second
	// replyGrace is how long a poll under way may take to report a message.
	replyGrace = 250 * time.Millisecond
)

var errClosed = errors.New("the queue is closed")

func (q *queue) Receive(ctx context.Context, limit int, wait time.Duration) ([]adapters.Delivery, error) {
	switch {
	case ctx.Err() != nil:
		return nil, notSent(receiveAction, ctx.Err())
	case q.life.Err() != nil:
		return nil, notSent(receiveAction, errClosed)
	case limit < 1:
		return nil, nil
	}
	// Polls that piled up would each take and release the next message, and so
	// push it toward a redrive limit.
	if earlier := q.lastPoll; earlier != nil && !earlier.ended() {
		start := time.Now()
		var timeout <-chan time.Time
		if earlier.seconds > 0 {
			timeout = time.After(max(wait, replyGrace))
		}
		deliveries, err := q.await(ctx, earlier, earlier.attach(), limit, timeout)
		if len(deliveries) > 0 || err != nil || !earlier.ended() {
			return deliveries, err
		}
		wait -= time.Since(start)
	}
	p := newPoll(q.lastPoll, min(limit, batchEntries), pollSeconds(ctx, wait), time.Now())
	q.lastPoll = p
	w := p.attach()
	q.driver.polls.Go(func() { p.run(q) })
	return q.await(ctx, p, w, limit, nil)
}

// await holds and returns what p brings, unless the caller must leave first.
func (q *queue) await(ctx context.Context, p *poll, w waiter, limit int, timeout <-chan time.Time) ([]adapters.Delivery, error) {
	defer close(w.left)
	select {
	case <-ctx.Done():
		return nil, notSent(receiveAction, ctx.Err())
	case <-q.life.Done():
		return nil, notSent(receiveAction, errClosed)
	case <-timeout:
		return nil, nil
	case <-p.done:
		return nil, nil
	case deliveries := <-w.deliveries:
		<-p.done
		// An earlier caller's poll may have asked for more.
		if len(deliveries) > limit {
			extra := deliveries[limit:]
			deliveries = deliveries[:limit:limit]
			q.driver.polls.Go(func() { q.giveBack(extra) })
		}
		if !q.hold(deliveries) {
			q.giveBack(deliveries)
			return nil, notSent(receiveAction, errClosed)
		}
		return deliveries, p.err
	}
}

// pollSeconds rounds wait up, so that a short one is no busy loop of billed
// requests, and ends the poll before the context does.
func pollSeconds(ctx context.Context, wait time.Duration) int32 {
	wait = min(wait, longestPoll) + time.Second - 1
	if deadline, ok := ctx.Deadline(); ok {
		wait = min(wait, max(time.Until(deadline), time.Second))
	}
	return wholeSeconds(max(wait, 0))
}

func wholeSeconds(d time.Duration) int32 { return int32(d.Seconds()) }

func (q *queue) giveBack(deliveries []adapters.Delivery) {
	var receipts []adapters.Receipt
	for _, d := range deliveries {
		receipts = append(receipts, d.Receipt)
	}
	if err := q.releaseUnasked(receipts); err != nil {
		q.log.Warn("messages that nobody waited for stay hidden until their visibility ends", "error", err)
	}
}

func (q *queue) delivery(received types.Message) adapters.Delivery {
	d := adapters.Delivery{
		Message:     q.format.decode(received),
		Receipt:     adapters.Receipt(aws.ToString(received.ReceiptHandle)),
		BrokerID:    aws.ToString(received.MessageId),
		Redelivered: received.Attributes["ApproximateReceiveCount"] != "1",
	}
	d.Unique = d.BrokerID != ""
	if sent, err := strconv.ParseInt(received.Attributes["SentTimestamp"], 10, 64); err == nil {
		d.Stored = time.UnixMilli(sent)
	}
	return d
}
