// Package manual runs a Markdown page against the built binary, as a reader would.
//
// The first line of a fenced block says what is done with it:
//
//	console         each "$ " line is run, and must print what is shown below it
//	sh              each line is run
//	yaml file=NAME  the block is saved under that name, whatever its language
//	sh skip         nothing, as with any other block
//
// Every command must succeed. One that ends with "&" runs until the test ends, and
// the page goes on once it has printed what is shown, or else anything. Only standard
// output is compared. Exported variables carry over from one command to the next.
package manual

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// Page is a page and how to fit it to a test.
type Page struct {
	Path string
	// Replace is pairs of a text on the page and the test's own, such as addresses.
	Replace []string
	// Env is more variables, as NAME=VALUE.
	Env []string
	// Before is what others do, such as native producers, just before the first
	// command that contains the key.
	Before map[string]func()
}

// Run follows the page in an empty directory.
func (p Page) Run(t *testing.T) {
	t.Helper()
	steps := parse(strings.NewReplacer(p.Replace...).Replace(string(rig.Must(os.ReadFile(p.Path))(t))))
	if len(steps) == 0 {
		t.Fatalf("%s has nothing to run", p.Path)
	}
	sh := shell{t: t, dir: t.TempDir(), scratch: t.TempDir()}
	sh.env = append(append(rig.Command(t).Env, p.Env...),
		"PATH="+filepath.Dir(rig.Binary(t))+string(os.PathListSeparator)+os.Getenv("PATH"), "EXPORTS="+filepath.Join(sh.scratch, "exports"))
	done := make(map[string]bool)
	for _, s := range steps {
		for key, act := range p.Before {
			if !done[key] && strings.Contains(s.command, key) {
				done[key] = true
				act()
			}
		}
		if s.file != "" {
			rig.Check(t, os.WriteFile(filepath.Join(sh.dir, s.file), []byte(s.content), 0o600))
		} else if stdout, stderr, ok := sh.run(s); !ok {
			t.Fatalf("%s:%d: %s\nthe page shows:\n%s\nit printed:\n%s\nand on standard error:\n%s",
				p.Path, s.line, s.command, strings.Join(s.output, "\n"), stdout, stderr)
		}
	}
	if len(done) < len(p.Before) {
		t.Fatalf("%s has commands for only these keys of Before: %v", p.Path, done)
	}
}

type shell struct {
	t            *testing.T
	dir, scratch string
	env          []string
}

// capture returns a file for a command's output, and what reads it so far.
func (sh shell) capture() (*os.File, func() string) {
	file := rig.Must(os.CreateTemp(sh.scratch, "output"))(sh.t)
	sh.t.Cleanup(func() { _ = file.Close() })
	return file, func() string { return string(rig.Must(os.ReadFile(file.Name()))(sh.t)) }
}

func (sh shell) run(s *step) (stdout, stderr string, ok bool) {
	script := s.command + "\nexport -p > \"$EXPORTS\""
	command, background := strings.CutSuffix(strings.TrimSpace(s.command), " &")
	if background {
		script = "exec env " + command
	}
	cmd := exec.CommandContext(sh.t.Context(), "bash", "-c", "set -eo pipefail; if [ -f \"$EXPORTS\" ]; then . \"$EXPORTS\"; fi\n"+script)
	var readOut, readErr func() string
	cmd.Stdout, readOut = sh.capture()
	cmd.Stderr, readErr = sh.capture()
	cmd.Dir, cmd.Env = sh.dir, sh.env
	testbroker.DieWithTests(cmd)
	rig.Check(sh.t, cmd.Start())
	running, exit := context.WithCancelCause(context.Background())
	go func() { exit(cmd.Wait()) }()
	sh.t.Cleanup(func() { <-running.Done() })

	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); {
		select {
		case <-running.Done():
			return readOut(), readErr(), !background && cmd.ProcessState.Success() && (!s.checked || matches(s.output, readOut()))
		case <-time.After(20 * time.Millisecond):
		}
		if out := readOut(); background && out != "" && (len(s.output) == 0 || matches(s.output, out)) {
			return out, readErr(), true
		}
	}
	return readOut(), readErr(), false
}
