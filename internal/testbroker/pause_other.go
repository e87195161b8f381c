//go:build !unix

package testbroker

import "os"

func pause(*os.Process)  { panic("testbroker: pausing a broker needs Unix signals") }
func resume(*os.Process) { panic("testbroker: resuming a broker needs Unix signals") }
