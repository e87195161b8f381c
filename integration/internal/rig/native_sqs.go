package rig

import (
	"crypto/rand"
	"strconv"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"

	"github.com/cdmigw/cdmigw/internal/sdkhttp"
)

// SQS returns a client of an SQS backend, with dummy credentials.
func (b Backend) SQS() *sqs.Client {
	return sqs.New(sqs.Options{
		Region: "us-east-1", BaseEndpoint: &b.URL, Credentials: credentials.NewStaticCredentialsProvider("test", "test", ""),
		DisableMessageChecksumValidation: true,
	}, sdkhttp.Mend)
}

// QueueURL finds an SQS queue.
func QueueURL(t testing.TB, client *sqs.Client, queue string) *string {
	t.Helper()
	return Must(client.GetQueueUrl(t.Context(), &sqs.GetQueueUrlInput{QueueName: &queue}))(t).QueueUrl
}

type nativeSQS struct {
	t      testing.TB
	client *sqs.Client
}

func (n nativeSQS) Create(name string) string {
	n.t.Helper()
	input := &sqs.CreateQueueInput{QueueName: &name}
	if strings.HasSuffix(name, ".fifo") {
		input.Attributes = map[string]string{"FifoQueue": "true"}
	}
	Must(n.client.CreateQueue(n.t.Context(), input))(n.t)
	return name
}

func (n nativeSQS) Delete(queue string) {
	Must(n.client.DeleteQueue(n.t.Context(), &sqs.DeleteQueueInput{QueueUrl: QueueURL(n.t, n.client, queue)}))(n.t)
}

func (n nativeSQS) Send(queue string, bodies ...string) {
	n.t.Helper()
	url := QueueURL(n.t, n.client, queue)
	for _, body := range bodies {
		input := &sqs.SendMessageInput{QueueUrl: url, MessageBody: &body}
		if strings.HasSuffix(queue, ".fifo") {
			input.MessageGroupId, input.MessageDeduplicationId = new("cdmigw"), new(rand.Text())
		}
		Must(n.client.SendMessage(n.t.Context(), input))(n.t)
	}
}

func (n nativeSQS) Take(queue string) (string, bool) {
	n.t.Helper()
	url := QueueURL(n.t, n.client, queue)
	out := Must(n.client.ReceiveMessage(n.t.Context(), &sqs.ReceiveMessageInput{QueueUrl: url, MaxNumberOfMessages: 1}))(n.t)
	if len(out.Messages) == 0 {
		return "", false
	}
	Must(n.client.DeleteMessage(n.t.Context(), &sqs.DeleteMessageInput{QueueUrl: url, ReceiptHandle: out.Messages[0].ReceiptHandle}))(n.t)
	return *out.Messages[0].Body, true
}

func (n nativeSQS) Depth(queue string) int {
	n.t.Helper()
	const name = types.QueueAttributeNameApproximateNumberOfMessages
	input := &sqs.GetQueueAttributesInput{QueueUrl: QueueURL(n.t, n.client, queue), AttributeNames: []types.QueueAttributeName{name}}
	return Must(strconv.Atoi(Must(n.client.GetQueueAttributes(n.t.Context(), input))(n.t).Attributes[string(name)]))(n.t)
}
