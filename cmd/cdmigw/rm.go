package main

import (
	"context"
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/client"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/show"
)

func rmCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rm PATH",
		Short: "Delete a queue or a container",
		Long: "Delete a queue with its queue in the broker, or a container with all that is in it.\n" +
			"If any values would be lost, it deletes nothing without --force.",
		Example: "  cdmigw rm /orders\n  cdmigw rm --force /scratch/",
		Args:    arguments(cobra.ExactArgs(1)),
	}
	force := cmd.Flags().Bool("force", false, "also if it still has values")
	c := clientFlags(cmd)
	c.run(client.ParsePath, func(gateway *client.Client, path client.Path) error {
		o, err := gateway.Stat(cmd.Context(), path)
		switch status := client.Status(err); {
		case status == http.StatusFound, status == http.StatusForbidden && *force:
			// A reference has no values, and the right to delete needs none to read.
			err = nil
		case err == nil && !*force:
			err = checkEmpty(cmd.Context(), gateway, o.Path)
		}
		if err == nil {
			err = gateway.Delete(cmd.Context(), o.Path)
		}
		if err != nil {
			return err
		}
		return c.report(struct {
			Deleted client.Path `json:"deleted"`
		}{o.Path}, "Deleted %s.", o.Path)
	})
	return cmd
}

// checkEmpty fails unless there is nothing at or below a path but containers and
// queues that are known to be empty.
func checkEmpty(ctx context.Context, gateway *client.Client, path client.Path) error {
	found, err := list(ctx, gateway, path, false)
	if err != nil {
		return err
	}
	const mend = "nothing was deleted. Add --force to delete it all the same"
	for _, q := range found.Queues {
		switch {
		case q.Exposed:
			return fmt.Errorf("%s is exposed by the configuration, and only the configuration can remove it", q.Path)
		case q.Depth == nil:
			return fmt.Errorf("%s cannot be counted (%s); %s", q.Path, q.Problem, mend)
		case *q.Depth > 0:
			return fmt.Errorf("%s still has %s; %s", q.Path, show.Count(*q.Depth, "value"), mend)
		}
	}
	if len(found.Others) > 0 {
		return fmt.Errorf("%s may hold data; %s", found.Others[0], mend)
	}
	for _, container := range found.Containers {
		if err := checkEmpty(ctx, gateway, container); err != nil {
			return err
		}
	}
	return nil
}
