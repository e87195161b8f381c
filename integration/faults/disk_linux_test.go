package faults_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// fillableDisk gives a gateway that has not started a data directory whose writes fail
// from fill until free. That is a small tmpfs where the tests may mount one, and
// otherwise a limit on the size of the process's files.
func fillableDisk(t *testing.T, g *rig.Gateway) (fill, free func()) {
	dir := t.TempDir()
	if unix.Mount("tmpfs", dir, "tmpfs", 0, "size=96m") != nil {
		t.Log("a full disk is a limit on the size of files")
		limit := func(size uint64) func() {
			return func() {
				rig.Check(t, unix.Prlimit(g.Process().Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}, nil))
			}
		}
		return limit(1), limit(unix.RLIM_INFINITY)
	}
	t.Log("a full disk is a full tmpfs")
	t.Cleanup(func() {
		g.Kill()
		rig.Check(t, unix.Unmount(dir, unix.MNT_DETACH))
	})
	g.DataDir = filepath.Join(dir, "data")
	filler := filepath.Join(dir, "filler")
	fill = func() {
		file := rig.Must(os.Create(filler))(t)
		defer file.Close()
		var err error
		for zeros := make([]byte, 1<<20); err == nil; {
			_, err = file.Write(zeros)
		}
		if !errors.Is(err, unix.ENOSPC) {
			t.Fatal(err)
		}
	}
	return fill, func() { rig.Check(t, os.Remove(filler)) }
}
