package main

import (
	"cmp"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/cdmigw/cdmigw/configs"
)

// configFlag adds --config to a command, and returns the loader of what it names.
func configFlag(cmd *cobra.Command) (load func(override func(*configs.Config)) (configs.Config, error)) {
	path := cmd.Flags().StringP("config", "c", "", "configuration `FILE` (or CDMIGW_CONFIG)")
	_ = cmd.MarkFlagFilename("config", "yaml", "yml")
	return func(override func(*configs.Config)) (configs.Config, error) {
		return configs.Load(cmp.Or(*path, os.Getenv("CDMIGW_CONFIG")), override)
	}
}

func newLogger(config configs.Log) *slog.Logger {
	var level slog.Level
	// The loader has checked it.
	_ = level.UnmarshalText([]byte(config.Level))
	options := &slog.HandlerOptions{Level: level}
	if config.Format == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}
