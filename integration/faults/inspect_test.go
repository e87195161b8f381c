package faults_test

import (
	"net/http"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/go-json-experiment/json"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/adminapi"
)

// status returns what the admin API tells of a queue, or nothing if it does not answer.
func status(c *rig.Client, path string) adminapi.Queue {
	var page adminapi.Queues
	r, err := c.Try(http.MethodGet, "/-/api/queues?path="+path, "")
	if err != nil || json.Unmarshal([]byte(r.Body), &page) != nil || len(page.Queues) == 0 {
		return adminapi.Queue{}
	}
	return page.Queues[0]
}

// brokerQueues returns the names, or on SQS the URLs, of an external broker's queues.
func brokerQueues(t testing.TB, b rig.Backend) (names []string) {
	switch b.Driver {
	case "jetstream":
		for name := range b.JetStream(t).StreamNames(t.Context()).Name() {
			names = append(names, name)
		}
	case "rabbitmq":
		var queues []struct {
			Name string `json:"name"`
		}
		rig.NewClient(t, b.ManagementURL).Get("/api/queues?disable_stats=true").Want(http.StatusOK).Decode(&queues)
		for _, q := range queues {
			names = append(names, q.Name)
		}
	default:
		names = rig.Must(b.SQS().ListQueues(t.Context(), &sqs.ListQueuesInput{}))(t).QueueUrls
	}
	return names
}
