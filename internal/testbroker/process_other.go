//go:build !linux

package testbroker

import "os/exec"

// DieWithTests does nothing, since only Linux offers it.
func DieWithTests(*exec.Cmd) {}
