package main

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/client"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/show"
)

type creation struct {
	Path    client.Path `json:"path"`
	Backend string      `json:"backend,omitzero"`
	Created bool        `json:"created"`
}

func createCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create PATH",
		Short: "Make a queue or a container",
		Long: "Make a queue, or a container if the path ends with a slash, and the containers\n" +
			"above it. One that exists is left as it is.",
		Example: "  cdmigw create /orders\n  cdmigw create /billing/invoices --backend rabbit --metadata team=billing\n" +
			"  cdmigw create /aws/ --backend aws    # the default for the queues in it",
		Args: arguments(cobra.ExactArgs(1)),
	}
	backend := cmd.Flags().StringP("backend", "b", "", "the backend's `NAME` (default: the container's, or the gateway's)")
	items := cmd.Flags().StringArrayP("metadata", "m", nil, "a metadata item as `NAME=VALUE`; repeat for more")
	c := clientFlags(cmd)
	_ = cmd.RegisterFlagCompletionFunc("backend", c.completeBackend)
	c.run(client.ParsePath, func(gateway *client.Client, path client.Path) error {
		metadata := make(map[string]string)
		for _, item := range *items {
			name, value, err := pair("metadata", item)
			if metadata[name] = value; err != nil {
				return err
			}
		}
		if *backend != "" {
			metadata["cdmigw_backend"] = *backend
		}
		o, err := gateway.Stat(cmd.Context(), path)
		if err == nil {
			if err := sameKind(o, path, *backend); err != nil {
				return err
			}
			return c.report(creation{path, o.Metadata.Backend, false}, "%s exists already, and was left as it is.", path)
		}
		if client.Status(err) != http.StatusNotFound {
			return err
		}
		if err := gateway.Create(cmd.Context(), path, metadata); err != nil {
			return err
		}
		// Not everyone who may create an object may read it.
		if o, _ = gateway.Stat(cmd.Context(), path); o.Metadata.Backend == "" {
			return c.report(creation{path, "", true}, "Created %s.", path)
		}
		return c.report(creation{path, o.Metadata.Backend, true}, "Created %s on %s.", path, o.Metadata.Backend)
	})
	return cmd
}

// sameKind fails unless an object that exists is what was asked for.
func sameKind(o client.Object, path client.Path, backend string) error {
	switch {
	case !path.IsContainer() && !o.IsQueue():
		return fmt.Errorf("%s exists and is not a queue; choose another path", o.Path)
	case backend == "" || backend == o.Metadata.Backend:
		return nil
	case path.IsContainer():
		return errors.New("the container exists with another default backend; give --backend when you create each queue in it")
	}
	return fmt.Errorf("%s exists on %s; move it with: cdmigw migrate %s --to %s", path, o.Metadata.Backend, show.Word(path), show.Word(backend))
}
