package sqs_test

import (
	"context"
	"crypto/rand"
	"maps"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	awssqs "github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/adapters/internal/drivertest"
	"github.com/cdmigw/cdmigw/adapters/sqs"
	"github.com/cdmigw/cdmigw/internal/sdkhttp"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestMain(m *testing.M) { os.Exit(testbroker.Main(m)) }

func TestSuiteOnFauxqs(t *testing.T) {
	h := harness(testbroker.Fauxqs(t).URL)
	h.Quirks.BasicPlaneOnly = true
	drivertest.Run(t, h)
}

func TestSuiteOnLocalSQS(t *testing.T) {
	h := harness(testbroker.LocalSQS(t).URL)
	h.Quirks = drivertest.Quirks{FillsLongPolls: true, CountsHeldAsReady: true}
	drivertest.Run(t, h)
}

func harness(endpoint string) drivertest.Harness {
	n := newNative(endpoint)
	return drivertest.Harness{
		URL: endpoint,
		New: func(t *testing.T, address string) adapters.Driver {
			u := must(url.Parse(address))(t)
			if password, ok := u.User.Password(); ok {
				t.Setenv("AWS_SECRET_ACCESS_KEY", password)
				t.Setenv("AWS_SESSION_TOKEN", password)
				u.User = nil
			}
			return must(sqs.New(t.Context(), sqs.Options{Endpoint: u.String()}))(t)
		},
		// The settings of a legacy queue that would trip a careless driver.
		CreateForeign: func(t *testing.T, queue string) {
			n.create(t, queue, map[string]string{"ContentBasedDeduplication": "true", "ReceiveMessageWaitTimeSeconds": "20"})
		},
		Publish: func(t *testing.T, queue string, m drivertest.Native) {
			attributes := map[string]types.MessageAttributeValue{}
			for name, value := range m.Headers {
				attributes[name] = text("String", value)
			}
			n.send(t, queue, "native", string(m.Body), attributes)
		},
		Read: func(t *testing.T, queue string) drivertest.Native {
			m := n.receive(t, queue)
			headers := map[string]string{}
			for name, value := range m.MessageAttributes {
				headers[name] = aws.ToString(value.StringValue)
			}
			return drivertest.Native{Body: []byte(*m.Body), Headers: headers}
		},
		SizeLimit: 1 << 20,
	}
}

// must turns a value and an error into the value, or a failed test.
func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func text(dataType, value string) types.MessageAttributeValue {
	return types.MessageAttributeValue{DataType: &dataType, StringValue: &value}
}

// native is another application's client.
type native struct{ *awssqs.Client }

func newNative(endpoint string) native {
	return native{awssqs.New(awssqs.Options{
		Region: "us-east-1", BaseEndpoint: &endpoint, Credentials: credentials.NewStaticCredentialsProvider("test", "test", ""),
	}, sdkhttp.Mend)}
}

func (n native) create(t *testing.T, queue string, attributes map[string]string) {
	t.Helper()
	all := map[string]string{}
	maps.Copy(all, attributes)
	if strings.HasSuffix(queue, ".fifo") {
		all["FifoQueue"] = "true"
	}
	out := must(n.CreateQueue(t.Context(), &awssqs.CreateQueueInput{QueueName: &queue, Attributes: all}))(t)
	t.Cleanup(func() {
		_, _ = n.DeleteQueue(context.Background(), &awssqs.DeleteQueueInput{QueueUrl: out.QueueUrl}) // It may be gone.
	})
}

func (n native) url(t *testing.T, queue string) *string {
	t.Helper()
	return must(n.GetQueueUrl(t.Context(), &awssqs.GetQueueUrlInput{QueueName: &queue}))(t).QueueUrl
}

func (n native) send(t *testing.T, queue, group, body string, attributes map[string]types.MessageAttributeValue) {
	t.Helper()
	in := &awssqs.SendMessageInput{QueueUrl: n.url(t, queue), MessageBody: &body, MessageAttributes: attributes}
	if strings.HasSuffix(queue, ".fifo") {
		in.MessageGroupId, in.MessageDeduplicationId = &group, aws.String(rand.Text())
	}
	must(n.SendMessage(t.Context(), in))(t)
}

// poll takes and deletes at most one message.
func (n native) poll(t *testing.T, queue string, seconds int32) []types.Message {
	t.Helper()
	queueURL := n.url(t, queue)
	out := must(n.ReceiveMessage(t.Context(), &awssqs.ReceiveMessageInput{
		QueueUrl: queueURL, MaxNumberOfMessages: 1, WaitTimeSeconds: seconds, MessageAttributeNames: []string{"All"},
		MessageSystemAttributeNames: []types.MessageSystemAttributeName{"All"},
	}))(t)
	for _, m := range out.Messages {
		must(n.DeleteMessage(t.Context(), &awssqs.DeleteMessageInput{QueueUrl: queueURL, ReceiptHandle: m.ReceiptHandle}))(t)
	}
	return out.Messages
}

func (n native) receive(t *testing.T, queue string) types.Message {
	t.Helper()
	var messages []types.Message
	testbroker.Eventually(t, "a message", func() bool {
		messages = n.poll(t, queue, 1)
		return len(messages) > 0
	})
	return messages[0]
}
