package embedded_test

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/internal/embedded"
)

var quiet = slog.New(slog.DiscardHandler)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestDirectoryIsPrivateAndLocked(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "data")
	first, err := embedded.Start(dir, quiet)
	must(t, err)
	info, err := os.Stat(dir)
	must(t, err)
	if info.Mode().Perm() != 0o700 {
		t.Errorf("the directory has mode %v", info.Mode())
	}
	if _, err := embedded.Start(dir, quiet); err == nil || !strings.Contains(err.Error(), dir+" is in use") {
		t.Errorf("a second start gave the error %v", err)
	}
	must(t, first.Close())
	must(t, first.Close())
	if _, err := first.Connect("late"); err == nil {
		t.Error("a closed server took a connection")
	}
	second, err := embedded.Start(dir, quiet)
	must(t, err)
	must(t, second.Close())
}

func TestAFileIsNoDataDirectory(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(file, nil, 0o600))
	if _, err := embedded.Start(file, quiet); err == nil || !strings.Contains(err.Error(), file) {
		t.Errorf("Start gave the error %v", err)
	}
}
