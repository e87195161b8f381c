package main

import (
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/check"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/show"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/stack"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Validate a configuration and reach its backends",
		Long: "Validate a configuration, reach each backend and exposed queue, and warn of\n" +
			"settings that can surprise. It changes nothing and takes no message, so it can\n" +
			"run beside a gateway. Warnings alone do not make it fail.",
		Example: "  cdmigw check --config cdmigw.yaml",
		Args:    arguments(cobra.NoArgs),
	}
	load := configFlag(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := load(nil)
		if err != nil {
			return err
		}
		drivers, err := stack.Drivers(cmd.Context(), config, slog.New(slog.DiscardHandler))
		if err != nil {
			return err
		}
		defer stack.CloseDrivers(drivers)
		findings := check.Run(cmd.Context(), config, drivers)
		failed := 0
		for _, f := range findings {
			if f.Problem != "" {
				failed++
			}
			if !*asJSON {
				fmt.Fprint(cmd.OutOrStdout(), f)
			}
		}
		if *asJSON {
			err = show.JSON(cmd.OutOrStdout(), findings)
		}
		if failed > 0 {
			return fmt.Errorf("%s failed", show.Count(failed, "check"))
		}
		return err
	}
	return cmd
}
