package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/show"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/stack"
	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/mapping"
)

func restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Bring a backup back, into a new data directory or a cluster",
		Long: "Write a backup into a data directory that has no objects, or into the cluster\n" +
			"that the configuration's index.url names. No gateway may be running on it.\n" +
			"Values keep their designators, and new ones start far above those.",
		Example: "  cdmigw restore --data-dir ./new-data cdmigw.backup\n  cdmigw restore --config cluster.yaml cdmigw.backup",
		Args:    arguments(cobra.ExactArgs(1)),
	}
	load := configFlag(cmd)
	dataDir := cmd.Flags().String("data-dir", configs.Default().DataDir, "`DIRECTORY` to restore into")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		config, err := load(func(c *configs.Config) {
			if cmd.Flags().Changed("data-dir") {
				c.DataDir = *dataDir
			}
		})
		if err != nil {
			return err
		}
		backup, err := os.Open(args[0])
		if err != nil {
			return err
		}
		defer backup.Close()
		storage, err := stack.OpenStorage(config, newLogger(config.Log))
		if err != nil {
			return err
		}
		defer storage.Close()
		options := mapping.RestoreOptions{Index: storage.Index, Embedded: configs.Embedded, Driver: storage.Driver}
		target := config.DataDir
		if config.Index.URL != "" {
			options.IndexReplicas, target = config.Index.Replicas, "the cluster"
		}
		if err := mapping.Restore(cmd.Context(), options, backup); err != nil {
			return fmt.Errorf("restore %s: %w", args[0], err)
		}
		start := "cdmigw serve"
		for _, name := range []string{"config", "data-dir"} {
			if flag := cmd.Flags().Lookup(name); flag.Changed {
				start += " --" + name + " " + show.Word(flag.Value.String())
			}
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "Restored %s into %s. Start the gateway with: %s\n", args[0], target, start)
		return err
	}
	return cmd
}
