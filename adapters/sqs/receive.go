package sqs

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"strconv"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awssqs "github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/cdmigw/cdmigw/adapters"
)

const (
	receiveAction = "ReceiveMessage"
	longestPoll   = 20 * time.Second
)

var errClosed = errors.New("the queue is closed")

// receiveAttempt lets a FIFO queue repeat a reply that was lost. Without it, those
// messages would block their group until their visibility ran out.
type receiveAttempt struct {
	id    string
	limit int
}

type pollResult struct {
	deliveries []adapters.Delivery
	err        error
}

func (q *queue) Receive(ctx context.Context, limit int, wait time.Duration) ([]adapters.Delivery, error) {
	switch {
	case ctx.Err() != nil:
		return nil, notSent(receiveAction, ctx.Err())
	case q.life.Err() != nil:
		return nil, notSent(receiveAction, errClosed)
	case limit < 1:
		return nil, nil
	}
	this := receiveAttempt{id: rand.Text(), limit: min(limit, batchEntries)}
	if q.failedReceive.id != "" && q.failedReceive.limit <= this.limit {
		this = q.failedReceive
	}
	q.failedReceive = receiveAttempt{}

	results, left := make(chan pollResult), make(chan struct{})
	defer close(left)
	seconds := pollSeconds(ctx, wait)
	q.driver.polls.Go(func() { q.poll(this, seconds, results, left) })
	select {
	case <-ctx.Done():
		return nil, notSent(receiveAction, ctx.Err())
	case <-q.life.Done():
		return nil, notSent(receiveAction, errClosed)
	case result := <-results:
		if result.err != nil {
			q.failedReceive = this
		}
		if !q.hold(result.deliveries) {
			q.giveBack(result.deliveries)
			return nil, notSent(receiveAction, errClosed)
		}
		return result.deliveries, result.err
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

// poll outlives a caller that has left. Cutting the connection would not stop SQS
// from taking messages for it, and nobody would have their receipts.
func (q *queue) poll(this receiveAttempt, seconds int32, results chan<- pollResult, left <-chan struct{}) {
	in := &awssqs.ReceiveMessageInput{
		QueueUrl:                    q.url,
		MaxNumberOfMessages:         int32(this.limit), //nolint:gosec // At most batchEntries.
		WaitTimeSeconds:             seconds,
		VisibilityTimeout:           wholeSeconds(q.driver.options.Visibility),
		MessageAttributeNames:       []string{"All"},
		MessageSystemAttributeNames: []types.MessageSystemAttributeName{types.MessageSystemAttributeNameAll},
	}
	if q.format.fifo {
		in.ReceiveRequestAttemptId = &this.id
	}
	var options []func(*awssqs.Options)
	if seconds == 0 {
		options = append(options, shortPoll)
	}
	out, err := call(q.driver.life, q.driver.client, receiveAction, q.driver.api.ReceiveMessage, in, options...)
	result := pollResult{err: err}
	if err == nil {
		for _, received := range out.Messages {
			result.deliveries = append(result.deliveries, q.delivery(received))
		}
	}
	select {
	case results <- result:
	case <-left:
		q.giveBack(result.deliveries)
	}
}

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

// shortPoll writes a wait of zero into the request. The SDK leaves a zero out, and
// the queue's own wait of up to 20 seconds would then apply.
func shortPoll(o *awssqs.Options) {
	rewrite := func(ctx context.Context, in middleware.SerializeInput, next middleware.SerializeHandler) (
		middleware.SerializeOutput, middleware.Metadata, error,
	) {
		if request, ok := in.Request.(*smithyhttp.Request); ok {
			body, err := io.ReadAll(request.GetStream())
			if err == nil {
				body = bytes.Replace(body, []byte("{"), []byte(`{"WaitTimeSeconds":0,`), 1)
				in.Request, err = request.SetStream(bytes.NewReader(body))
			}
			if err != nil {
				return middleware.SerializeOutput{}, middleware.Metadata{}, err
			}
		}
		return next.HandleSerialize(ctx, in)
	}
	o.APIOptions = append(o.APIOptions, func(stack *middleware.Stack) error {
		return stack.Serialize.Add(middleware.SerializeMiddlewareFunc("ShortPoll", rewrite), middleware.After)
	})
}
