// Command cdmigw serves CDMI queues over NATS JetStream, RabbitMQ and Amazon SQS,
// and is a client for them.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/show"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)
	if err := rootCommand().ExecuteContext(ctx); err != nil {
		if errors.Is(err, context.Canceled) {
			err = errors.New("interrupted")
		}
		fmt.Fprintln(os.Stderr, "cdmigw:", show.Lines(err.Error()))
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "cdmigw",
		Short:         "CDMI queues over NATS JetStream, RabbitMQ and Amazon SQS",
		Example:       "  cdmigw serve &\n  cdmigw create /hello\n  cdmigw send /hello world\n  cdmigw receive /hello",
		Version:       versionLine(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	cobra.EnableCommandSorting = false
	addGroup(root, "Run a gateway:", serveCommand(), checkCommand(), hashPasswordCommand())
	addGroup(root, "Use its queues:", lsCommand(), createCommand(), sendCommand(), peekCommand(), receiveCommand(), rmCommand())
	addGroup(root, "Look after them:", migrateCommand(), compareCommand(), handBackCommand(), backupCommand(), restoreCommand())
	root.AddCommand(versionCommand())
	return root
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
	}
	root.AddCommand(commands...)
}
