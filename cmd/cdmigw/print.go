package main

import (
	"bytes"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/client"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/show"
)

// printer writes values out for peek and receive.
type printer struct {
	*connection
	raw, null bool
}

func printerFlags(cmd *cobra.Command) *printer {
	p := new(printer)
	cmd.Flags().BoolVar(&p.raw, "raw", false, "put nothing after each value, in place of a newline")
	cmd.Flags().BoolVarP(&p.null, "null", "0", false, "put a zero byte after each value, for xargs -0")
	p.connection = clientFlags(cmd)
	cmd.MarkFlagsMutuallyExclusive("raw", "null", "json")
	return p
}

type jsonValue struct {
	Designator uint64            `json:"designator"`
	MediaType  string            `json:"mimetype"`
	Group      string            `json:"group,omitempty"`
	Headers    []adapters.Header `json:"headers,omitempty"`
	Encoding   string            `json:"encoding"`
	Value      string            `json:"value"`
}

// print writes a terminal one safe line for each value, and anything else the bytes.
func (p *printer) print(values []client.Value) error {
	var text bytes.Buffer
	out := p.cmd.OutOrStdout()
	terminal := show.IsTerminal(out)
	for _, v := range values {
		switch {
		case p.json:
			value, encoding := v.Text()
			if err := show.JSON(&text, jsonValue{v.Designator, v.MediaType, v.Group, v.Headers, encoding, value}); err != nil {
				return err
			}
		case terminal:
			fmt.Fprintln(&text, show.Text(v.Body))
		case p.raw:
			text.Write(v.Body)
		case p.null:
			fmt.Fprintf(&text, "%s\x00", v.Body)
		default:
			fmt.Fprintf(&text, "%s\n", v.Body)
		}
	}
	_, err := text.WriteTo(out)
	return err
}

// noteEmpty tells a person why nothing was printed.
func (p *printer) noteEmpty(queue client.Path) {
	if show.IsTerminal(p.cmd.OutOrStdout()) {
		fmt.Fprintln(p.cmd.ErrOrStderr(), show.Text(queue), "has no values.")
	}
}
