package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/client"
)

var errCount = errors.New("--count must be at least 1")

func peekCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "peek PATH",
		Short: "Print the oldest values and leave them in the queue",
		Long: "Print the oldest values and leave them in the queue. A terminal gets one line for\n" +
			"each, with control characters escaped; a pipe or a file gets the exact bytes.",
		Example: "  cdmigw peek /orders\n  cdmigw peek /orders -n 100 --json\n  cdmigw peek /scans -n 1 --raw > scan.png",
		Args:    arguments(cobra.ExactArgs(1)),
	}
	count := cmd.Flags().IntP("count", "n", 10, "print at most `N` values")
	p := printerFlags(cmd)
	p.run(client.ParseQueue, func(gateway *client.Client, queue client.Path) error {
		if *count < 1 {
			return errCount
		}
		values, err := gateway.Peek(cmd.Context(), queue, *count, 0)
		if err != nil {
			return err
		}
		if len(values) == 0 {
			p.noteEmpty(queue)
		}
		return p.print(values)
	})
	return cmd
}
