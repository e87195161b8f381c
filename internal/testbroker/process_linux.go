package testbroker

import (
	"os/exec"
	"syscall"
)

// DieWithTests leaves no process behind when the tests panic or time out.
func DieWithTests(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
