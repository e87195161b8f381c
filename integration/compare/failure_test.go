package compare_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// The broker's list shows whose turn it is, and the signal comes during that turn.
func TestInterrupt(t *testing.T) {
	rig.Each(t, []string{rig.NATS, rig.Rabbit, rig.Fauxqs}, func(t *testing.T, b rig.Backend) {
		for _, native := range []bool{false, true} {
			dataDir := t.TempDir()
			cmd := rig.Command(t, brief(t, rig.Config(b), dataDir, b.Name, "--workloads", "latency", "--rate", "20", "--duration", "2s", "--repeats", "20")...)
			var output bytes.Buffer
			cmd.Stdout, cmd.Stderr = &output, &output
			rig.Check(t, cmd.Start())
			testbroker.Eventually(t, "a scratch queue", func() bool {
				return slices.ContainsFunc(scratchQueues(t, b), func(name string) bool { return strings.Contains(name, "native") == native })
			})
			rig.Check(t, cmd.Process.Signal(os.Interrupt))
			if _ = cmd.Wait(); cmd.ProcessState.ExitCode() != 1 {
				t.Errorf("it ended with %v: %s", cmd.ProcessState, &output)
			}
			wantTexts(t, "the output", output.String(), "interrupted")
			wantEmpty(t, dataDir)
			rig.Equal(t, "the scratch queues left", scratchQueues(t, b), nil)
		}
	})
}

func TestBackendsThatAreDown(t *testing.T) {
	t.Parallel()
	closed := fmt.Sprint("127.0.0.1:", testbroker.FreePort(t))
	config := rig.Config(
		rig.Backend{Name: "a", Driver: "jetstream", URL: "nats://ana:hunter2@" + closed},
		rig.Backend{Name: "b", Driver: "rabbitmq", URL: "amqp://ana:hunter2@" + closed + "/"},
		rig.Backend{Name: "c", Driver: "sqs", URL: "http://" + closed},
		rig.Shared(t, rig.NATS),
	)
	dataDir := t.TempDir()
	run := rig.Run(t, "", brief(t, config, dataDir, "--workloads", "single", "--json", "-")...)
	r := decode(t, run.Stdout)
	if run.Code != 1 || len(r.Backends) != 5 || strings.Contains(run.Stdout+run.Stderr, "hunter2") {
		t.Fatalf("%+v", run)
	}
	for _, b := range r.Backends {
		if down := len(b.Name) == 1; down != (b.Problem != "") || down != (len(b.Workloads) == 0) {
			t.Errorf("got %+v", b)
		}
	}
	wantTexts(t, "the errors", run.Stderr, `the backend "a"`, `the backend "b"`, `the backend "c"`)
	wantEmpty(t, dataDir)
}

func TestBadInput(t *testing.T) {
	t.Parallel()
	config := rig.Config(rig.Backend{Name: "aws", Driver: "sqs", URL: fmt.Sprint("http://127.0.0.1:", testbroker.FreePort(t))})
	earlier := rig.File(t, "earlier.html", "earlier results")
	for want, args := range map[string][]string{
		`no backend "nope"; choose from embedded, aws`: {"nope"},
		`no workload "fast"; choose from single`:       {"--workloads", "fast"},
		"--size is 3; give 16 to":                      {"--size", "3"},
		"--writers is 0":                               {"--writers", "0"},
		"--duration is -1s":                            {"--duration", "-1s"},
		"--sqs-price is NaN":                           {"--sqs-price", "NaN"},
		"--sqs-requests is 100, too few":               {"--sqs-requests", "100"},
		"could not be saved":                           {"--json", filepath.Join(t.TempDir(), "no", "such.json")},
		"a file of its own":                            {"--json", earlier},
	} {
		run := rig.Run(t, "", brief(t, config, t.TempDir(), append(args, "--html", earlier)...)...)
		if run.Code != 1 || !strings.Contains(run.Stderr, want) || strings.Contains(run.Stderr, "Measuring") {
			t.Errorf("%v: got %+v, want %q", args, run, want)
		}
	}
	if kept := string(rig.Must(os.ReadFile(earlier))(t)); kept != "earlier results" {
		t.Errorf("an earlier report became %q", kept)
	}
}
