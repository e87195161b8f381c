package servicebus_test

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

// curlWorker runs the manual's shell blocks, in order, as one script.
func curlWorker(t *testing.T, q queue) {
	page := string(rig.Must(os.ReadFile("../../docs/servicebus.md"))(t))
	var script strings.Builder
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(page, -1) {
		script.WriteString(block[1])
	}
	shell := exec.CommandContext(t.Context(), "sh", "-ec", strings.NewReplacer("http://127.0.0.1:8080", q.URL, "timeout=5", "timeout=1").Replace(script.String()))
	shell.Dir, shell.Env = t.TempDir(), append(os.Environ(), "no_proxy=127.0.0.1")
	output, err := shell.CombinedOutput()
	if err != nil || !strings.Contains(string(output), "working on order 1\nworking on order 2\nworking on order 3\n") {
		t.Fatalf("the manual's script ended with %v and printed:\n%s", err, output)
	}
	at(t, q.Client, "/shop/orders").drain("order 4")
}
