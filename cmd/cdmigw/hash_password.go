package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/crypto/bcrypt"
	"golang.org/x/term"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/lines"
	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/show"
)

func hashPasswordCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "hash-password",
		Short: "Print the password_hash of a password",
		Long: "Read a password and print its bcrypt hash, for a user's password_hash. A terminal\n" +
			"does not show what you type. A line end or a byte-order mark is no part of it.",
		Example: "  cdmigw hash-password\n  cdmigw hash-password < password.txt",
		Args:    arguments(cobra.NoArgs),
		RunE: func(cmd *cobra.Command, _ []string) error {
			read := pipedPassword
			if show.IsTerminal(os.Stdin) {
				read = typedPassword
			}
			password, err := read(cmd.Context())
			if err != nil {
				return err
			}
			if len(password) == 0 {
				return errors.New("the password is empty; type it, or give it on standard input")
			}
			hash, err := bcrypt.GenerateFromPassword(password, bcrypt.DefaultCost)
			if errors.Is(err, bcrypt.ErrPasswordTooLong) {
				return errors.New("the password is over bcrypt's limit of 72 bytes; choose a shorter one")
			}
			if err == nil {
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n", hash)
			}
			return err
		},
	}
}

func pipedPassword(ctx context.Context) ([]byte, error) {
	text, err := readFile(ctx, "-")
	if err != nil {
		return nil, err
	}
	var password []byte
	for line, err := range lines.Read(bytes.NewReader(text), nil) {
		switch {
		case err != nil:
			return nil, fmt.Errorf("%w; save the password as UTF-8", err)
		case len(line.Text) == 0:
		case password != nil:
			return nil, errors.New("the input has more than one line; give the password alone")
		default:
			password = line.Text
		}
	}
	return password, nil
}

func typedPassword(ctx context.Context) ([]byte, error) {
	terminal := int(os.Stdin.Fd())
	state, err := term.GetState(terminal)
	if err != nil {
		return nil, err
	}
	// Ctrl-C would otherwise leave the terminal without echo.
	defer func() { _ = term.Restore(terminal, state) }()
	var typed [2][]byte
	for i, prompt := range []string{"Password: ", "Again: "} {
		fmt.Fprint(os.Stderr, prompt)
		typed[i], err = interruptibly(ctx, func() ([]byte, error) { return term.ReadPassword(terminal) })
		if fmt.Fprintln(os.Stderr); err != nil {
			return nil, err
		}
	}
	if !bytes.Equal(typed[0], typed[1]) {
		return nil, errors.New("the two passwords differ; try again")
	}
	return typed[0], nil
}
