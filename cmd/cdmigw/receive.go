package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/client"
)

const (
	// A shared queue hands back what is not acknowledged in time, so reads start small
	// and grow only while the output takes each within quickWrite.
	firstRead, largestRead = 10, 1000
	quickWrite             = time.Second
	followWait             = 30 * time.Second
)

func receiveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "receive PATH",
		Short: "Print values and remove them from the queue",
		Long: "Print values until the queue is empty, and remove each only after it was written\n" +
			"out. To take a few, use --count: head throws away what it has read past them.",
		Example: "  cdmigw receive /orders > orders.txt\n  cdmigw receive /orders -n 1\n  cdmigw receive /events --follow --json | jq .value",
		Args:    arguments(cobra.ExactArgs(1)),
	}
	count := cmd.Flags().IntP("count", "n", 0, "stop after `N` values")
	follow := cmd.Flags().BoolP("follow", "f", false, "wait for more values, until Ctrl-C")
	p := printerFlags(cmd)
	p.run(client.ParseQueue, func(gateway *client.Client, queue client.Path) error {
		r := receiver{printer: p, gateway: gateway, queue: queue, left: math.MaxInt}
		if cmd.Flags().Changed("count") {
			if r.left = *count; r.left < 1 {
				return errCount
			}
		}
		if *follow {
			r.wait = followWait
		}
		// A closed pipe is then an error that can be explained.
		signal.Ignore(syscall.SIGPIPE)
		if err := r.receive(cmd.Context()); !*follow || !errors.Is(err, context.Canceled) {
			return err
		}
		return nil
	})
	return cmd
}

type receiver struct {
	*printer
	gateway *client.Client
	queue   client.Path
	left    int
	wait    time.Duration
}

func (r *receiver) receive(ctx context.Context) error {
	for size, most, first := firstRead, largestRead, true; r.left > 0; {
		size = min(size, most, r.left)
		asked := time.Now()
		values, err := r.gateway.Peek(ctx, r.queue, size, r.wait)
		switch {
		case client.Status(err) == http.StatusBadRequest && size > 1:
			// So many do not fit the gateway's response limit.
			most = size / 2
			continue
		case client.Passing(err) && r.wait > 0:
			if err := pause(ctx, time.Second); err != nil {
				return err
			}
			continue
		case err != nil:
			return err
		case len(values) == 0 && r.wait > 0:
			// The gateway does not wait on a queue whose long create is under way or has failed.
			if err := pause(ctx, time.Second-time.Since(asked)); err != nil {
				return err
			}
			continue
		case len(values) == 0:
			if first {
				r.noteEmpty(r.queue)
			}
			return nil
		}
		started := time.Now()
		if err := r.deliver(ctx, values); err != nil {
			return err
		}
		if r.left, first = r.left-len(values), false; time.Since(started) < quickWrite {
			size *= 2
		} else {
			size = max(1, size/2)
		}
	}
	return nil
}

// deliver writes values out and then acknowledges exactly their designators. If the
// write fails it acknowledges none, since a reader that left may have seen none.
func (r *receiver) deliver(ctx context.Context, values []client.Value) error {
	first, last := values[0].Designator, values[len(values)-1].Designator
	err := r.print(values)
	if err == nil {
		err = syncFile(r.cmd.OutOrStdout())
	}
	if err != nil {
		return fmt.Errorf("%w; the values from %d on stay in the queue", err, first)
	}
	// Ctrl-C now would otherwise have them printed again by the next run.
	if err := r.gateway.Acknowledge(context.WithoutCancel(ctx), r.queue, first, last); err != nil {
		return fmt.Errorf("the values %d to %d were written out, and may still be in the queue: %w", first, last, err)
	}
	return nil
}

// syncFile puts a file on the disk before it becomes the only copy of values.
func syncFile(out io.Writer) error {
	if file, ok := out.(*os.File); ok && isRegular(file) {
		return file.Sync()
	}
	return nil
}

func isRegular(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && info.Mode().IsRegular()
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
