package compare

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare/load"
	"github.com/cdmigw/cdmigw/configs"
)

const (
	// maxValueBytes keeps a batch within the gateway's default limit on a body.
	maxValueBytes = 256 << 10
	// maxRunBytes bounds what one run puts into a broker.
	maxRunBytes = 256 << 20
	// largest names the search for the largest value, which is chosen like a workload.
	largest = "largest"
)

// Options say what to compare. The errors of Check name the flags that set them.
type Options struct {
	load.Settings
	// Config gives the backends and the data directory. Nothing else of it is used.
	Config configs.Config
	// Backends and Workloads select by name. Empty means all.
	Backends, Workloads []string
	Repeats             int
	// SQSRequests bounds the requests to each SQS backend.
	SQSRequests int
	// SQSPrice is in dollars per million requests.
	SQSPrice float64

	Progress io.Writer
	Logger   *slog.Logger
}

// Defaults returns the options of a comparison that is given no flags.
func Defaults() Options {
	return Options{
		Settings: load.Settings{
			ValueBytes: 256, Writers: 64, Workers: 8, Rate: 200, Duration: time.Second, MaxValues: 200_000, Patience: 20 * time.Second,
		},
		Repeats: 3, SQSRequests: 100_000, SQSPrice: 0.50,
	}
}

// WorkloadNames lists what Options.Workloads can hold.
func WorkloadNames() (names []string) {
	for _, w := range load.Workloads(load.Settings{}) {
		names = append(names, w.Name)
	}
	return append(names, largest)
}

// Check reports every fault in the options.
func (o Options) Check() error {
	var faults []error
	within := func(flag string, value, least, most int) {
		if value < least || value > most {
			faults = append(faults, fmt.Errorf("--%s is %d; give %d to %d", flag, value, least, most))
		}
	}
	among := func(kind string, names, known []string) {
		for _, name := range names {
			if !slices.Contains(known, name) {
				faults = append(faults, fmt.Errorf("there is no %s %q; choose from %s", kind, name, strings.Join(known, ", ")))
			}
		}
	}
	within("size", o.ValueBytes, load.MinValueBytes, maxValueBytes)
	within("writers", o.Writers, 1, load.MaxWriters)
	within("workers", o.Workers, 1, load.MaxWriters)
	within("rate", o.Rate, 1, 1_000_000)
	within("repeats", o.Repeats, 1, 100)
	within("max-values", o.MaxValues, o.MinValues(), 10_000_000)
	among("backend", o.Backends, o.allBackends())
	among("workload", o.Workloads, WorkloadNames())
	if o.Duration < time.Millisecond || o.Duration > 10*time.Minute {
		faults = append(faults, fmt.Errorf("--duration is %v; give 1ms to 10m", o.Duration))
	}
	if !(o.SQSPrice >= 0 && o.SQSPrice < math.MaxInt32) {
		faults = append(faults, fmt.Errorf("--sqs-price is %g; give the dollars that a million requests cost, such as 0.50", o.SQSPrice))
	}
	hasSQS := slices.ContainsFunc(o.backends(), func(name string) bool { return o.Config.Backends[name].Driver == "sqs" })
	if least := o.sqsRequestsFor(o.MinValues()); hasSQS && len(faults) == 0 && o.SQSRequests < least {
		faults = append(faults, fmt.Errorf("--sqs-requests is %d, too few for these runs; give at least %d, or fewer workloads or repeats",
			o.SQSRequests, least))
	}
	return errors.Join(faults...)
}

func (o Options) allBackends() []string {
	return append([]string{configs.Embedded}, slices.Sorted(maps.Keys(o.Config.Backends))...)
}

func (o Options) backends() []string {
	return slices.DeleteFunc(o.allBackends(), func(name string) bool { return !chosen(o.Backends, name) })
}

func (o Options) workloads() []load.Workload {
	return slices.DeleteFunc(load.Workloads(o.Settings), func(w load.Workload) bool { return !chosen(o.Workloads, w.Name) })
}

func chosen(names []string, name string) bool { return len(names) == 0 || slices.Contains(names, name) }

// settingsFor shortens the runs to what a backend can be asked to take.
func (o Options) settingsFor(driver string) load.Settings {
	s := o.Settings
	s.MaxValues = min(s.MaxValues, max(maxRunBytes/s.ValueBytes, s.MinValues()))
	if driver == "sqs" {
		s.MaxValues = min(s.MaxValues, o.SQSRequests/o.sqsRequestsFor(1))
	}
	return s
}

// sqsRequestsFor allows a value a send, a receive, a delete and one request to spare,
// in every run.
func (o Options) sqsRequestsFor(values int) int {
	return 4 * values * max(2*o.Repeats*len(o.workloads()), 1)
}
