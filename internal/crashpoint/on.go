//go:build crashpoints

package crashpoint

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
)

var (
	mu sync.Mutex
	// passed counts the writes since the file's number became armed.
	armed, passed int
)

// Pass kills the process at the n-th write after the file named by
// CDMIGW_CRASH_FILE came to hold the number n.
func Pass(step string) {
	mu.Lock()
	defer mu.Unlock()
	text, err := os.ReadFile(os.Getenv("CDMIGW_CRASH_FILE"))
	if err != nil {
		return
	}
	n, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		return
	}
	if n != armed {
		armed, passed = n, 0
	}
	if passed++; passed < n {
		return
	}
	fmt.Fprintf(os.Stderr, "crashpoint %d: %s\n", n, step)
	self, _ := os.FindProcess(os.Getpid())
	_ = self.Kill()
	select {}
}
