package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/stack"
	"github.com/cdmigw/cdmigw/configs"
	"github.com/cdmigw/cdmigw/gateway"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the gateway",
		Long: "Run the gateway until SIGTERM or Ctrl-C. With no configuration it serves the\n" +
			"embedded JetStream on loopback, and needs nothing else installed.",
		Example: "  cdmigw serve\n  cdmigw serve --config cdmigw.yaml --listen 127.0.0.1:9000",
		Args:    cobra.NoArgs,
	}
	load, defaults, flags := configFlag(cmd), configs.Default(), cmd.Flags()
	listen := flags.String("listen", defaults.Listen, "`ADDRESS` to serve on")
	dataDir := flags.String("data-dir", defaults.DataDir, "`DIRECTORY` of the index and the embedded queues")
	anonymous := flags.Bool("allow-anonymous", false, "serve beyond loopback with no users, giving everyone every right")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := load(func(c *configs.Config) {
			if flags.Changed("listen") {
				c.Listen = *listen
			}
			if flags.Changed("data-dir") {
				c.DataDir = *dataDir
			}
			if flags.Changed("allow-anonymous") {
				c.AllowAnonymous = *anonymous
			}
		})
		if err != nil {
			return err
		}
		return serve(cmd.Context(), config, cmd.OutOrStdout())
	}
	return cmd
}

func serve(ctx context.Context, config configs.Config, out io.Writer) error {
	listener, err := gateway.Listen(config)
	if err != nil {
		return err
	}
	defer listener.Close()
	logger := newLogger(config.Log)
	if config.Profiler != "" {
		stop, err := stack.StartProfiler(config.Profiler, logger)
		if err != nil {
			return err
		}
		defer stop()
	}
	s, err := stack.Start(context.WithoutCancel(ctx), config, logger)
	if err != nil {
		return err
	}
	defer s.Close()
	greet(out, config, listener.Addr())
	return s.Gateway.Serve(ctx, listener)
}

func greet(out io.Writer, config configs.Config, address net.Addr) {
	url, credentials := "http://"+address.String(), ""
	if config.TLS.CertFile != "" {
		url = "https://" + address.String()
	}
	if config.Authenticates() {
		credentials = " -u USER"
	}
	dataDir, err := filepath.Abs(config.DataDir)
	if err != nil {
		dataDir = config.DataDir
	}
	if config.Index.URL != "" {
		dataDir = "none; the data is in the JetStream cluster"
	}
	fmt.Fprintf(out, "cdmigw is serving on %s\nData directory: %s\nCreate a queue:\n"+
		"  curl%s -X PUT -H 'Content-Type: application/cdmi-queue' -d '{}' %[1]s/hello\n", url, dataDir, credentials)
}
