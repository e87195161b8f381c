package main

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/client"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/show"
)

// completionTimeout outlasts the gateway's wait for a backend that is down.
const completionTimeout = 4 * time.Second

// suggest asks the gateway for completions. After any failure there are none.
func (c *connection) suggest(ask func(context.Context, *client.Client)) {
	c.options.Retry = 0
	if gateway, err := c.connect(); err == nil {
		ctx, cancel := context.WithTimeout(context.Background(), completionTimeout)
		defer cancel()
		ask(ctx, gateway)
	}
}

func (c *connection) completePath(_ *cobra.Command, args []string, typed string) (paths []string, directive cobra.ShellCompDirective) {
	if directive = cobra.ShellCompDirectiveNoFileComp; len(args) > 0 {
		return nil, directive
	}
	whole := "/" + strings.TrimPrefix(typed, "/")
	c.suggest(func(ctx context.Context, gateway *client.Client) {
		children, _ := gateway.Children(ctx, client.Path(whole[:strings.LastIndex(whole, "/")+1]))
		for _, child := range children {
			rest, matches := strings.CutPrefix(string(child), whole)
			if !matches || show.Text(child) != string(child) || isSystem(child) {
				continue
			}
			if typed == "" {
				rest = string(child)
			}
			if paths = append(paths, typed+rest); child.IsContainer() {
				directive |= cobra.ShellCompDirectiveNoSpace
			}
		}
	})
	return paths, directive
}

func (c *connection) completeBackend(*cobra.Command, []string, string) (names []string, _ cobra.ShellCompDirective) {
	c.suggest(func(ctx context.Context, gateway *client.Client) {
		backends, _ := gateway.Backends(ctx)
		for _, backend := range backends {
			names = append(names, backend.Name)
		}
	})
	return names, cobra.ShellCompDirectiveNoFileComp
}

// isSystem reports whether a path is one of CDMI's own, such as /cdmi_capabilities/.
func isSystem(path client.Path) bool {
	return strings.HasPrefix(string(path), "/cdmi_") && path.Parent() == "/"
}
