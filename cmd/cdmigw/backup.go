package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/cdmigw/cdmigw/cmd/cdmigw/internal/client"
	"github.com/cdmigw/cdmigw/mapping"
)

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save a running gateway's index and embedded queues",
		Long: "Save the namespace, the state of every queue and the values of the embedded\n" +
			"queues to a file, while the gateway serves. It needs an admin. Messages in\n" +
			"other brokers are not in it.",
		Example: "  cdmigw backup cdmigw.backup",
		Args:    arguments(cobra.ExactArgs(1)),
	}
	c := clientFlags(cmd)
	cmd.ValidArgsFunction = nil
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		gateway, err := c.connect()
		if err != nil {
			return err
		}
		saved := struct {
			File  string `json:"file"`
			Bytes int64  `json:"bytes"`
		}{File: args[0]}
		if saved.Bytes, err = saveBackup(cmd.Context(), gateway, saved.File); err != nil {
			return err
		}
		return c.report(saved, "Saved %d bytes to %s.", saved.Bytes, saved.File)
	}
	return cmd
}

// saveBackup replaces a file only with a backup that is whole and on disk.
func saveBackup(ctx context.Context, gateway *client.Client, path string) (int64, error) {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return 0, fmt.Errorf("%s is not a regular file, and the backup would replace it; name a file", path)
	}
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*.partial")
	if err != nil {
		return 0, fmt.Errorf("the backup cannot be written: %w", err)
	}
	defer os.Remove(file.Name())
	defer file.Close()
	size, err := gateway.Backup(ctx, file)
	if err == nil {
		_, err = mapping.CheckBackup(io.NewSectionReader(file, 0, size))
	}
	if err == nil {
		err = file.Sync()
	}
	if err == nil {
		err = file.Close()
	}
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err == nil {
		syncDirectory(filepath.Dir(path))
	}
	return size, err
}

// syncDirectory makes a rename last through a power cut, on the systems that can.
func syncDirectory(path string) {
	if dir, err := os.Open(path); err == nil {
		_ = dir.Sync()
		_ = dir.Close()
	}
}
