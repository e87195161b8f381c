//go:build unix

package testbroker

import (
	"os"
	"syscall"
)

// Both signals fail only if the process has ended.

func pause(p *os.Process)  { _ = p.Signal(syscall.SIGSTOP) }
func resume(p *os.Process) { _ = p.Signal(syscall.SIGCONT) }
