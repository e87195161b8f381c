package sqs

import (
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awssqs "github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"

	"github.com/cdmigw/cdmigw/adapters"
)

// shortRetention is SQS's default. Anything less might not outlast a long weekend.
const shortRetention = 4 * 24 * time.Hour

// settings are the attributes that SQS keeps about a queue or a delivery.
type settings map[string]string

func (s settings) number(name string, fallback int) int {
	n, err := strconv.Atoi(s[name])
	if err != nil || n < 0 {
		return fallback
	}
	return n
}

func (s settings) seconds(name string) time.Duration {
	return time.Duration(s.number(name, 0)) * time.Second
}

func (d *driver) queueURL(ctx context.Context, queue string) (*string, error) {
	out, err := call(ctx, d.client, "GetQueueUrl", d.api.GetQueueUrl, &awssqs.GetQueueUrlInput{QueueName: &queue})
	if err != nil {
		return nil, err
	}
	return out.QueueUrl, nil
}

func (d *driver) settings(ctx context.Context, queueURL *string) (settings, error) {
	out, err := call(ctx, d.client, "GetQueueAttributes", d.api.GetQueueAttributes, &awssqs.GetQueueAttributesInput{
		QueueUrl: queueURL, AttributeNames: []types.QueueAttributeName{types.QueueAttributeNameAll},
	})
	if err != nil {
		return nil, err
	}
	return out.Attributes, nil
}

func (d *driver) describe(ctx context.Context, queue string) (*string, settings, error) {
	queueURL, err := d.queueURL(ctx, queue)
	if err != nil {
		return nil, nil, err
	}
	s, err := d.settings(ctx, queueURL)
	return queueURL, s, err
}

func (d *driver) Inspect(ctx context.Context, ref adapters.Ref) ([]string, error) {
	if ref.Queue == "" {
		return d.inspectEndpoint(ctx)
	}
	_, s, err := d.describe(ctx, ref.Queue)
	if err != nil {
		return nil, err
	}
	var warnings []string
	if policy := s["RedrivePolicy"]; policy != "" {
		warnings = append(warnings, redriveWarning(policy, ref.Shared))
	}
	if retention := s.seconds("MessageRetentionPeriod"); retention > 0 && retention < shortRetention {
		warnings = append(warnings, fmt.Sprintf(
			"SQS drops a message %v after it was sent, read or not: raise MessageRetentionPeriod, up to 14 days.", retention))
	}
	if delay := s.seconds("DelaySeconds"); delay > 0 {
		warnings = append(warnings, fmt.Sprintf(
			"The queue has a delivery delay, so a value can be read only %v after it was enqueued.", delay))
	}
	if !strings.HasSuffix(ref.Queue, fifoSuffix) {
		warnings = append(warnings, "This is a standard queue, so SQS may deliver its messages out of order or twice.")
	}
	return warnings, nil
}

func redriveWarning(policy string, shared bool) string {
	var redrive struct {
		MaxReceiveCount json.Number `json:"maxReceiveCount"`
	}
	if err := json.Unmarshal([]byte(policy), &redrive); err != nil || redrive.MaxReceiveCount == "" {
		redrive.MaxReceiveCount = "10"
	}
	rule := fmt.Sprintf("A redrive policy dead-letters a message after %s receives", redrive.MaxReceiveCount)
	if shared {
		return rule + ", and on a shared queue every hold counts as one, so reading alone can remove a value:" +
			" raise maxReceiveCount, or make the readers exclusive."
	}
	return rule + "; repeated reads count as one, but a restart of the gateway can add another."
}

func (d *driver) inspectEndpoint(ctx context.Context) ([]string, error) {
	_, err := call(ctx, d.client, "ListQueues", d.api.ListQueues, &awssqs.ListQueuesInput{MaxResults: aws.Int32(1)})
	var warnings []string
	switch {
	case hasCode(err, "AccessDenied"):
		// SQS knew the credentials, and only listing needs this right.
		warnings = append(warnings, "The credentials lack sqs:ListQueues, so queues cannot be exposed by prefix.")
	case err != nil:
		return nil, err
	}
	if host := d.imitation(); host != "" {
		warnings = append(warnings, fmt.Sprintf(
			"The endpoint %s is not AWS, so its durability, order and speed may differ from those of SQS.", host))
	}
	return warnings, nil
}

// imitation returns the endpoint's host, or "" if the endpoint is AWS.
func (d *driver) imitation() string {
	u, err := url.Parse(aws.ToString(d.api.Options().BaseEndpoint))
	if err != nil || isAWS(u.Hostname()) {
		return ""
	}
	return u.Host
}

func isAWS(host string) bool {
	for _, domain := range []string{".amazonaws.com", ".amazonaws.com.cn", ".amazonaws.eu", ".api.aws"} {
		if strings.HasSuffix(strings.ToLower(host), domain) {
			return true
		}
	}
	return false
}
