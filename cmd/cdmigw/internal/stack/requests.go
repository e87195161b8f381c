package stack

import (
	"maps"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
)

// sqsRequests counts the requests that AWS bills, by backend and action.
type sqsRequests struct {
	mu     sync.Mutex
	counts map[string]map[string]uint64
}

// hook returns what the driver of a backend calls before each attempt.
func (r *sqsRequests) hook(backend string) func(action string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.counts == nil {
		r.counts = make(map[string]map[string]uint64)
	}
	counts := make(map[string]uint64)
	r.counts[backend] = counts
	return func(action string) {
		r.mu.Lock()
		defer r.mu.Unlock()
		counts[action]++
	}
}

// SQSRequests returns how many requests of each action a backend has sent so far,
// retries included. It is nil for a backend that is not SQS.
func (s *Stack) SQSRequests(backend string) map[string]uint64 {
	s.requests.mu.Lock()
	defer s.requests.mu.Unlock()
	return maps.Clone(s.requests.counts[backend])
}

var sqsRequestsMetric = prometheus.NewDesc("cdmigw_sqs_requests_total",
	"Requests sent to SQS, retries included.", []string{"backend", "action"}, nil)

func (r *sqsRequests) Describe(out chan<- *prometheus.Desc) { out <- sqsRequestsMetric }

func (r *sqsRequests) Collect(out chan<- prometheus.Metric) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for backend, counts := range r.counts {
		for action, count := range counts {
			out <- prometheus.MustNewConstMetric(sqsRequestsMetric, prometheus.CounterValue, float64(count), backend, action)
		}
	}
}
