package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/compare/report"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/stack"
	"github.com/cdmigw/cdmigw/configs"
)

func compareCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compare [BACKEND...]",
		Short: "Measure backends side by side, and the gateway against their native clients",
		Long: "Run each workload through a private gateway and through the broker's native client,\n" +
			"and verify every value. With no configuration it measures the embedded backend;\n" +
			"with one, every backend or those named. It uses scratch queues of its own and\n" +
			"removes them, also after Ctrl-C.",
		Example: "  cdmigw compare\n  cdmigw compare --config cdmigw.yaml --html compare.html\n" +
			"  cdmigw compare --config cdmigw.yaml rabbit aws --workloads writers,drain --size 4096",
	}
	load, o, flags := configFlag(cmd), compare.Defaults(), cmd.Flags()
	flags.StringSliceVar(&o.Workloads, "workloads", nil, "run only these `NAMES`: "+strings.Join(compare.WorkloadNames(), ", "))
	flags.IntVar(&o.ValueBytes, "size", o.ValueBytes, "`BYTES` in each value")
	flags.IntVar(&o.Writers, "writers", o.Writers, "`NUMBER` of concurrent writers")
	flags.IntVar(&o.Workers, "workers", o.Workers, "`NUMBER` of peek-lock workers")
	flags.IntVar(&o.Rate, "rate", o.Rate, "`VALUES` a second in the latency workload")
	flags.DurationVar(&o.Duration, "duration", o.Duration, "`TIME` that each run is measured for")
	flags.IntVar(&o.Repeats, "repeats", o.Repeats, "`NUMBER` of runs of each workload in each way")
	flags.IntVar(&o.MaxValues, "max-values", o.MaxValues, "end a run after this `NUMBER` of values")
	flags.IntVar(&o.SQSRequests, "sqs-requests", o.SQSRequests, "stop an SQS backend at this `NUMBER` of requests")
	flags.Float64Var(&o.SQSPrice, "sqs-price", o.SQSPrice, "`DOLLARS` per million SQS requests")
	dataDir := flags.String("data-dir", configs.Default().DataDir, "measure the embedded backend on the disk of this `DIRECTORY`")
	jsonPath := flags.String("json", "", "write the results to `FILE` as JSON; - is standard output")
	htmlPath := flags.String("html", "", "write the results to `FILE` as a page with charts; - is standard output")

	cmd.RunE = func(cmd *cobra.Command, backends []string) (err error) {
		o.Config, err = load(func(c *configs.Config) {
			if flags.Changed("data-dir") {
				c.DataDir = *dataDir
			}
		})
		if err != nil {
			return err
		}
		o.Backends, o.Progress, o.Logger = backends, cmd.ErrOrStderr(), slog.New(slog.DiscardHandler)
		if strings.EqualFold(o.Config.Log.Level, "debug") {
			o.Logger = newLogger(o.Config.Log)
		}
		outputs, err := comparisonOutputs(*jsonPath, *htmlPath)
		if err = errors.Join(o.Check(), err); err != nil {
			return err
		}
		if o.Config.Profiler != "" {
			stop, err := stack.StartProfiler(o.Config.Profiler, newLogger(o.Config.Log))
			if err != nil {
				return err
			}
			defer stop()
		}
		result, err := compare.Run(cmd.Context(), o)
		fmt.Fprintln(o.Progress)
		for _, output := range outputs {
			err = errors.Join(err, output.save(result, cmd.OutOrStdout()))
		}
		return err
	}
	return cmd
}

// comparisonOutput is one form of the report, and where it goes.
type comparisonOutput struct {
	path  string
	write func(report.Report, io.Writer) error
}

// comparisonOutputs tries the files at once, so that a slip does not waste a long run.
func comparisonOutputs(jsonPath, htmlPath string) (outputs []comparisonOutput, err error) {
	if jsonPath != "" && jsonPath == htmlPath {
		return nil, fmt.Errorf("--json and --html both name %q; give each a file of its own", jsonPath)
	}
	if jsonPath != "-" && htmlPath != "-" {
		outputs = append(outputs, comparisonOutput{"-", report.Report.WriteText})
	}
	for _, output := range []comparisonOutput{{jsonPath, report.Report.WriteJSON}, {htmlPath, report.Report.WriteHTML}} {
		if output.path != "" {
			outputs, err = append(outputs, output), errors.Join(err, output.try())
		}
	}
	return outputs, err
}

// try leaves the file as it was.
func (o comparisonOutput) try() error {
	if o.path == "-" {
		return nil
	}
	_, absent := os.Lstat(o.path)
	file, err := os.OpenFile(o.path, os.O_WRONLY|os.O_CREATE, 0o666)
	if err != nil {
		return fmt.Errorf("the results could not be saved: %w", err)
	}
	if err = file.Close(); absent != nil {
		return os.Remove(o.path)
	}
	return err
}

func (o comparisonOutput) save(r report.Report, stdout io.Writer) error {
	if o.path == "-" {
		return o.write(r, stdout)
	}
	file, err := os.Create(o.path)
	if err != nil {
		return fmt.Errorf("save the results: %w", err)
	}
	return errors.Join(o.write(r, file), file.Close())
}
