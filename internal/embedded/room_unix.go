//go:build linux || darwin

package embedded

import (
	"os"
	"syscall"
)

// freeBytes is what this process may still write to the disk of a directory.
func freeBytes(dir string) (free uint64, known bool) {
	var disk syscall.Statfs_t
	if syscall.Statfs(dir, &disk) != nil || disk.Blocks == 0 || disk.Bsize <= 0 {
		return 0, false
	}
	blocks := disk.Bavail
	if os.Geteuid() == 0 {
		blocks = disk.Bfree
	}
	return blocks * uint64(disk.Bsize), true
}
