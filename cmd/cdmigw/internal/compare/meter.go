package compare

import (
	"context"
	"fmt"
	"math"
	"strings"
	"sync/atomic"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare/report"
)

// billedBytes is how much of a payload AWS bills as one request.
const billedBytes = 64 << 10

// meter counts the requests to an SQS backend, and stops its runs at a limit.
type meter struct {
	limit int
	stop  context.CancelCauseFunc

	all, sends, others atomic.Int64
}

// usage is the requests that went to values, not to making or removing queues.
type usage struct{ sends, others int64 }

func (m *meter) count(action string) {
	if m.all.Add(1) == int64(m.limit) {
		m.stop(fmt.Errorf("stopped after %d requests to SQS; --sqs-requests allows more", m.limit))
	}
	switch {
	case strings.HasPrefix(action, "SendMessage"):
		m.sends.Add(1)
	case action != "CreateQueue" && action != "DeleteQueue" && action != "GetQueueUrl":
		m.others.Add(1)
	}
}

// take returns the usage since it was last called.
func (m *meter) take() usage { return usage{m.sends.Swap(0), m.others.Swap(0)} }

// cost takes half of the other requests for receives, and each send or receive to
// carry an equal share of the bytes.
func (u usage) cost(values, valueBytes int, price float64) *report.Cost {
	sends, others := float64(u.sends)/float64(values), float64(u.others)/float64(values)
	billed := func(requests float64) float64 {
		if requests == 0 {
			return 0
		}
		return requests * math.Ceil(float64(valueBytes)/requests/billedBytes)
	}
	return &report.Cost{
		RequestsPerValue: sends + others, SendsPerValue: sends,
		DollarsPerMillion: price * (billed(sends) + billed(others/2) + others/2),
	}
}
