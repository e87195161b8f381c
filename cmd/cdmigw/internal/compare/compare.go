// Package compare measures backends side by side, each through a private gateway and
// through its broker's own client.
package compare

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare/report"
	"github.com/cdmigw/cdmigw/configs"
)

var errInterrupted = errors.New("interrupted")

// Run measures the backends one after another, with options that passed Check. A
// backend that fails does not stop the others, and the report has all that was
// measured also when there is an error.
func Run(ctx context.Context, o Options) (report.Report, error) {
	r := report.Report{
		Started: time.Now().Truncate(time.Second),
		Machine: report.Machine{OS: runtime.GOOS, Arch: runtime.GOARCH, Cores: runtime.GOMAXPROCS(0)},
		Settings: report.Settings{
			ValueBytes: o.ValueBytes, Writers: o.Writers, Workers: o.Workers, Rate: o.Rate,
			Seconds: o.Duration.Seconds(), Repeats: o.Repeats, SQSPrice: o.SQSPrice,
		},
	}
	o.announce()
	var failures []error
	for _, name := range o.backends() {
		b, err := o.compare(ctx, name)
		if err != nil {
			b.Problem = err.Error()
			failures = append(failures, fmt.Errorf("the backend %q: %w", name, err))
		}
		if r.Backends = append(r.Backends, b); err != nil && ctx.Err() != nil {
			break
		}
	}
	return r, errors.Join(failures...)
}

// announce says what will be done before any of it is, since some of it costs money.
func (o Options) announce() {
	fmt.Fprintf(o.Progress, "Measuring %s on scratch queues: %d runs each, of up to %v and the time to verify.\n"+
		"Ctrl-C stops and removes the queues.\n", strings.Join(o.backends(), ", "), 2*o.Repeats*len(o.workloads()), o.Duration)
	for _, name := range o.backends() {
		if o.Config.Backends[name].Driver == "sqs" {
			values := o.settingsFor("sqs").MaxValues
			// Each value's bytes are billed on their way in and out.
			chunks := 2 * float64(o.sqsRequestsFor(values)/4) * float64(o.ValueBytes) / billedBytes
			fmt.Fprintf(o.Progress, "%s gets at most %d values a run, and is stopped at %d requests. On AWS that costs up to $%.2f.\n",
				name, values, o.SQSRequests, (float64(o.SQSRequests)+chunks)*o.SQSPrice/1e6)
		}
	}
}

func (o Options) compare(outer context.Context, name string) (b report.Backend, err error) {
	ctx, stop := context.WithCancelCause(context.WithoutCancel(outer))
	defer stop(nil)
	defer context.AfterFunc(outer, func() { stop(errInterrupted) })()

	s := &site{Options: o, name: name, backend: o.Config.Backends[name], meter: &meter{limit: o.SQSRequests, stop: stop}}
	if name == configs.Embedded {
		s.backend.Driver = "jetstream"
	}
	b = s.describe()
	defer func() { err = errors.Join(err, s.close()) }()
	if err := s.open(ctx); err != nil {
		return b, err
	}
	reaching, cancel := context.WithTimeout(ctx, chorePatience)
	defer cancel()
	if b.Warnings, err = s.driver.Inspect(reaching, adapters.Ref{}); err != nil {
		return b, cmp.Or(context.Cause(ctx), err)
	}
	// Only the driver knows the endpoint, which the SDK's files and variables can set.
	if i := slices.IndexFunc(b.Warnings, func(warning string) bool { return strings.Contains(warning, "is not AWS") }); i >= 0 {
		b.NotAWS, b.Warnings = true, slices.Delete(b.Warnings, i, i+1)
		b.Durability = "unknown. This endpoint is not AWS, so its speed says nothing of AWS."
	}
	err = s.runAll(ctx, &b)
	return b, err
}

func (s *site) runAll(ctx context.Context, b *report.Backend) error {
	for _, w := range s.workloads() {
		fmt.Fprintf(s.Progress, "%s: %s ", s.name, w.Title)
		result, err := s.measure(ctx, w, &b.Behaviour)
		if fmt.Fprintln(s.Progress); err != nil {
			return err
		}
		b.Workloads = append(b.Workloads, result)
	}
	if !chosen(s.Workloads, largest) {
		return nil
	}
	fmt.Fprintf(s.Progress, "%s: Largest value\n", s.name)
	if err := s.bounded(ctx, func(ctx context.Context) error { return s.findLargest(ctx, &b.Behaviour) }); err != nil {
		return fmt.Errorf("%s: %w", largest, err)
	}
	return nil
}

func (s *site) describe() report.Backend {
	b := report.Backend{Name: s.name, Driver: s.backend.Driver}
	switch {
	case s.name == configs.Embedded:
		b.Client = "nats.go in the same process"
		b.Durability = "every write is synced to this machine's disk before it is confirmed."
	case b.Driver == "jetstream":
		b.Client = "nats.go"
		b.Durability = fmt.Sprintf("file storage with replicas: %d, synced as the server's sync_interval says.", max(s.backend.Replicas, 1))
	case b.Driver == "rabbitmq":
		b.Client = "amqp091-go"
		b.Durability = fmt.Sprintf("persistent messages in a durable %s queue, each confirmed by the broker.", cmp.Or(s.backend.QueueType, "quorum"))
	default:
		b.Client = "the AWS SDK"
		b.Durability = "a FIFO queue with one message group, each message confirmed by SQS."
	}
	return b
}
