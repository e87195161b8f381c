package main

import (
	"cmp"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/client"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/show"
)

// connection is the flags of a command that talks to a gateway.
type connection struct {
	cmd     *cobra.Command
	options client.Options
	json    bool
}

// clientFlags adds those flags to a command, and completion of its path.
func clientFlags(cmd *cobra.Command) *connection {
	c := &connection{cmd: cmd}
	o, flags := &c.options, cmd.Flags()
	flags.SortFlags = false
	flags.BoolVar(&c.json, "json", false, "print JSON")
	// Variables are read later, so that --help cannot show a password as a default.
	flags.StringVarP(&o.Server, "server", "s", "", "the gateway's `URL` (or CDMIGW_SERVER; default http://127.0.0.1:8080)")
	flags.StringVarP(&o.User, "user", "u", "", "sign in as `NAME` (or CDMIGW_USER)")
	flags.StringVar(&o.Password, "password", "", "the user's `PASSWORD` (or CDMIGW_PASSWORD, which ps does not show)")
	flags.StringVar(&o.Token, "token", "", "a bearer `TOKEN` (or CDMIGW_TOKEN)")
	flags.StringVar(&o.CAFile, "ca-file", "", "trust the certificate authority in `FILE` (or CDMIGW_CA_FILE)")
	flags.StringVar(&o.CertFile, "cert-file", "", "client certificate `FILE` (or CDMIGW_CERT_FILE)")
	flags.StringVar(&o.KeyFile, "key-file", "", "its key `FILE` (or CDMIGW_KEY_FILE)")
	flags.DurationVar(&o.Retry, "retry", 30*time.Second, "how long to retry while the gateway or a broker is away")
	cmd.ValidArgsFunction = c.completePath
	o.OnRetry = func(err error) { c.warn("%v; trying again", err) }
	return c
}

func (c *connection) connect() (*client.Client, error) {
	o := c.options
	o.Server = cmp.Or(o.Server, os.Getenv("CDMIGW_SERVER"), "http://127.0.0.1:8080")
	if o.User == "" && o.Token == "" {
		o.User, o.Token = os.Getenv("CDMIGW_USER"), os.Getenv("CDMIGW_TOKEN")
	}
	o.Password = cmp.Or(o.Password, os.Getenv("CDMIGW_PASSWORD"))
	o.CAFile = cmp.Or(o.CAFile, os.Getenv("CDMIGW_CA_FILE"))
	o.CertFile = cmp.Or(o.CertFile, os.Getenv("CDMIGW_CERT_FILE"))
	o.KeyFile = cmp.Or(o.KeyFile, os.Getenv("CDMIGW_KEY_FILE"))
	return client.New(o)
}

// run makes a command act on the path in its first argument, or else on the root.
func (c *connection) run(parse func(string) (client.Path, error), act func(*client.Client, client.Path) error) {
	c.cmd.RunE = func(_ *cobra.Command, args []string) error {
		path, err := parse(append(args, "/")[0])
		if err != nil {
			return err
		}
		gateway, err := c.connect()
		if err != nil {
			return err
		}
		if err = act(gateway, path); client.Status(err) == http.StatusNotFound && c.cmd.Name() != "create" {
			return fmt.Errorf("%w; cdmigw ls shows what there is, and cdmigw create makes a queue", err)
		}
		return err
	}
}

// report prints a command's result: as JSON if that was asked for, or as a line.
func (c *connection) report(result any, format string, args ...any) error {
	if c.json {
		return show.JSON(c.cmd.OutOrStdout(), result)
	}
	_, err := fmt.Fprintln(c.cmd.OutOrStdout(), show.Text(fmt.Sprintf(format, args...)))
	return err
}

func (c *connection) warn(format string, args ...any) {
	fmt.Fprintln(c.cmd.ErrOrStderr(), "cdmigw:", show.Text(fmt.Sprintf(format, args...)))
}

// arguments checks their number, and shows the usage if that is wrong.
func arguments(check cobra.PositionalArgs) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if check(cmd, args) != nil {
			return fmt.Errorf("the usage is %s; see %s --help", cmd.UseLine(), cmd.CommandPath())
		}
		return nil
	}
}

// pair splits the NAME=VALUE of a flag.
func pair(flag, text string) (name, value string, err error) {
	name, value, ok := strings.Cut(text, "=")
	if !ok || name == "" {
		return "", "", fmt.Errorf("--%s takes NAME=VALUE, not %q", flag, text)
	}
	return name, value, nil
}
