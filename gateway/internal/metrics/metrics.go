// Package metrics reports to Prometheus. Every label has a bounded set of values.
// docs/operations.md describes each metric.
package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// Abandoned stands for the status of a request whose client left before the answer.
const Abandoned = 0

// classes is indexed by the first digit of a status.
var classes = [...]string{Abandoned: "abandoned", 2: "2xx", 3: "3xx", 4: "4xx", 5: "5xx"}

var latencyBuckets = []float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10}

// Metrics is what a gateway counts, for as long as its process lives.
type Metrics struct {
	registry *prometheus.Registry
	// The series of requests are made at the start, so that counting one hashes no
	// label, and the first failure shows as a rise from zero.
	requests [operationCount][len(classes)]prometheus.Counter
	latency  [operationCount]prometheus.Observer

	redeliveries, brokerErrors *prometheus.CounterVec
}

// New returns the metrics of a gateway with some backends, joined by those of extra.
func New(backends []string, extra ...prometheus.Collector) *Metrics {
	m := &Metrics{registry: prometheus.NewRegistry()}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.registry.MustRegister(extra...)
	factory := promauto.With(m.registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return factory.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}

	requests := counter("cdmigw_requests_total", "Requests, by the class of their status.", "frontend", "operation", "status")
	latency := factory.NewHistogramVec(prometheus.HistogramOpts{
		Name: "cdmigw_request_duration_seconds", Help: "Time to answer a request.", Buckets: latencyBuckets,
	}, []string{"frontend", "operation"})
	for operation, label := range labels {
		m.latency[operation] = latency.WithLabelValues(label.frontEnd, label.name)
		for digit, class := range classes {
			if class != "" {
				m.requests[operation][digit] = requests.WithLabelValues(label.frontEnd, label.name, class)
			}
		}
	}

	m.redeliveries = counter("cdmigw_redeliveries_total", "Messages that a broker delivered again.", "backend")
	m.brokerErrors = counter("cdmigw_broker_errors_total", "Operations on a broker that failed.", "backend")
	for _, backend := range backends {
		m.redeliveries.WithLabelValues(backend)
		m.brokerErrors.WithLabelValues(backend)
	}
	return m
}

// Request counts one that has ended with a final status, or is Abandoned.
func (m *Metrics) Request(operation Operation, status int, took time.Duration) {
	m.requests[operation][status/100].Inc()
	m.latency[operation].Observe(took.Seconds())
}

// Redelivery counts a message that a backend delivered again.
func (m *Metrics) Redelivery(backend string) { m.redeliveries.WithLabelValues(backend).Inc() }

// BrokerError counts a failure of a backend.
func (m *Metrics) BrokerError(backend string) { m.brokerErrors.WithLabelValues(backend).Inc() }
