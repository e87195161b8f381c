package client

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"
	"github.com/aws/smithy-go/logging"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare/load"
	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/internal/sdkhttp"
)

const (
	sqsBatch = 10
	// sqsBatchBytes is what every endpoint takes in one request.
	sqsBatchBytes = 256 << 10
	sqsGroup      = "compare"
)

// SQS opens FIFO queues that exist, and writes to one message group as the gateway
// does. onRequest hears of each HTTP attempt.
func SQS(ctx context.Context, b configs.Backend, onRequest func(action string)) (Native, error) {
	pool := awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) {
		t.MaxIdleConns, t.MaxIdleConnsPerHost = load.MaxWriters, load.MaxWriters
	})
	settings, err := config.LoadDefaultConfig(ctx, config.WithRegion(b.Region), config.WithSharedConfigProfile(b.Profile),
		config.WithHTTPClient(pool), config.WithLogger(logging.Nop{}))
	if err != nil {
		return nil, fmt.Errorf("load the AWS settings: %w", err)
	}
	api := sqs.NewFromConfig(settings, func(o *sqs.Options) {
		o.HTTPClient = counting{o.HTTPClient, onRequest}
		if b.Endpoint != "" {
			o.BaseEndpoint = &b.Endpoint
		}
	}, sdkhttp.Mend)
	return func(ctx context.Context, name string) (Queue, error) {
		found, err := api.GetQueueUrl(ctx, &sqs.GetQueueUrlInput{QueueName: &name})
		if err != nil {
			return nil, err
		}
		return &sqsQueue{api: api, url: found.QueueUrl}, nil
	}, nil
}

type counting struct {
	sqs.HTTPClient
	onRequest func(action string)
}

func (c counting) Do(r *http.Request) (*http.Response, error) {
	c.onRequest(strings.TrimPrefix(r.Header.Get("X-Amz-Target"), "AmazonSQS."))
	return c.HTTPClient.Do(r)
}

type sqsQueue struct {
	api  *sqs.Client
	url  *string
	sent atomic.Int64
}

// sqsSession is a writer or a reader.
type sqsSession struct {
	*sqsQueue
	ctx context.Context
}

func (*sqsQueue) Close() {}

func (q *sqsQueue) Writer(ctx context.Context) (load.Writer, error) { return sqsSession{q, ctx}, nil }

func (q *sqsQueue) Reader(ctx context.Context, _ load.Mode) (load.Reader, error) {
	return sqsSession{q, ctx}, nil
}

func (s sqsSession) Send(values [][]byte) error {
	for chunk := range slices.Chunk(values, max(min(sqsBatch, sqsBatchBytes/len(values[0])), 1)) {
		input := &sqs.SendMessageBatchInput{QueueUrl: s.url}
		for _, value := range chunk {
			id := aws.String(strconv.FormatInt(s.sent.Add(1), 10))
			input.Entries = append(input.Entries, types.SendMessageBatchRequestEntry{
				Id: id, MessageDeduplicationId: id, MessageGroupId: aws.String(sqsGroup), MessageBody: aws.String(string(value)),
			})
		}
		output, err := s.api.SendMessageBatch(s.ctx, input)
		if err != nil {
			return err
		}
		if len(output.Failed) > 0 {
			return fmt.Errorf("SQS refused a message: %s", aws.ToString(output.Failed[0].Code))
		}
	}
	return nil
}

func (s sqsSession) Take(most int, see func([]byte)) error {
	received, err := s.api.ReceiveMessage(s.ctx, &sqs.ReceiveMessageInput{
		QueueUrl: s.url, MaxNumberOfMessages: int32(min(most, sqsBatch)), WaitTimeSeconds: int32(load.Wait.Seconds()),
	})
	if err != nil || len(received.Messages) == 0 {
		return err
	}
	input := &sqs.DeleteMessageBatchInput{QueueUrl: s.url}
	for i, m := range received.Messages {
		see([]byte(aws.ToString(m.Body)))
		input.Entries = append(input.Entries, types.DeleteMessageBatchRequestEntry{Id: aws.String(strconv.Itoa(i)), ReceiptHandle: m.ReceiptHandle})
	}
	output, err := s.api.DeleteMessageBatch(s.ctx, input)
	if err == nil && len(output.Failed) > 0 {
		return fmt.Errorf("SQS refused to delete a message: %s", aws.ToString(output.Failed[0].Code))
	}
	return err
}
