package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"os"
	"path/filepath"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/client"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/show"
)

// sender is one run of send.
type sender struct {
	gateway *client.Client
	queue   client.Path
	// model has what the flags give every value.
	model client.Value
	sent  int
}

func sendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "send PATH [VALUE...]",
		Short: "Add values to a queue",
		Long: "Add each argument, each --file, or else each line of standard input as a value.\n" +
			"A request that fails on the way is repeated without storing anything twice.",
		Example: "  cdmigw send /orders first second\n  cdmigw send /scans --file scan.png\n" +
			"  cdmigw send /orders --type application/json < orders.jsonl\n  tail -f app.log | cdmigw send /logs",
		Args: arguments(cobra.MinimumNArgs(1)),
	}
	var s sender
	var input lineInput
	flags := cmd.Flags()
	files := flags.StringArrayP("file", "f", nil, "send the exact bytes of `FILE` as one value; - is standard input; repeat for more")
	flags.StringVarP(&input.file, "lines", "l", "", "send each line of `FILE`")
	flags.StringVar(&input.encoding, "encoding", "", "the lines' encoding `NAME`, if not UTF-8 and not marked in the file")
	flags.BoolVar(&input.keepEmpty, "keep-empty", false, "send empty lines too")
	flags.StringVarP(&s.model.MediaType, "type", "t", "", "the values' media `TYPE` (default text/plain, or by a file's name)")
	flags.StringVar(&s.model.Group, "group", "", "the SQS message `GROUP`")
	headers := flags.StringArrayP("header", "H", nil, "a header as `NAME=VALUE`; repeat for more")
	c := clientFlags(cmd)
	c.run(client.ParseQueue, func(gateway *client.Client, queue client.Path) (err error) {
		s.gateway, s.queue = gateway, queue
		for _, header := range *headers {
			name, value, err := pair("header", header)
			if err != nil {
				return err
			}
			s.model.Headers = append(s.model.Headers, adapters.Header{Name: name, Value: value})
		}
		switch texts := flags.Args()[1:]; {
		case len(texts)+len(*files) == 0:
			err = s.sendLines(cmd.Context(), input)
		case input != lineInput{}:
			err = errors.New("--lines, --encoding and --keep-empty are for lines, and cannot go with values or --file")
		default:
			err = s.sendWhole(cmd.Context(), texts, *files)
		}
		if err != nil {
			return err
		}
		return c.report(struct {
			Path client.Path `json:"path"`
			Sent int         `json:"sent"`
		}{queue, s.sent}, "Sent %s to %s.", show.Count(s.sent, "value"), queue)
	})
	return cmd
}

func (s *sender) value(body []byte, mediaType string) client.Value {
	v := s.model
	if v.Body, v.MediaType = body, cmp.Or(v.MediaType, mediaType); v.MediaType != "" {
		return v
	}
	if v.MediaType = "text/plain"; !utf8.Valid(body) {
		v.MediaType = "application/octet-stream"
	}
	return v
}

// sendWhole uses one request, so that all are stored or none.
func (s *sender) sendWhole(ctx context.Context, texts, files []string) error {
	var values []client.Value
	for _, text := range texts {
		values = append(values, s.value([]byte(text), ""))
	}
	for _, name := range files {
		body, err := readFile(ctx, name)
		if err != nil {
			return fmt.Errorf("%w; nothing was sent", err)
		}
		// The system's table adds a charset that the file may not have.
		mediaType, _, _ := mime.ParseMediaType(mime.TypeByExtension(filepath.Ext(name)))
		values = append(values, s.value(body, mediaType))
	}
	s.sent = len(values)
	return s.gateway.Enqueue(ctx, s.queue, values)
}

func readFile(ctx context.Context, name string) ([]byte, error) {
	if name != "-" {
		return os.ReadFile(name)
	}
	return interruptibly(ctx, func() ([]byte, error) { return io.ReadAll(os.Stdin) })
}

// interruptibly lets Ctrl-C end a read of standard input, which no context can.
func interruptibly(ctx context.Context, read func() ([]byte, error)) ([]byte, error) {
	var data []byte
	done := make(chan error, 1)
	go func() {
		var err error
		data, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return data, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
