package testbroker

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"time"
)

var errExited = errors.New("exited while starting")

// process is a child whose output goes to a file.
type process struct {
	cmd    *exec.Cmd
	log    string
	exited chan struct{}
}

func startProcess(command, env []string, dir string) (*process, error) {
	p := &process{
		cmd:    exec.Command(command[0], command[1:]...),
		log:    filepath.Join(dir, filepath.Base(command[0])+".log"),
		exited: make(chan struct{}),
	}
	output, err := os.Create(p.log)
	if err != nil {
		return nil, err
	}
	defer output.Close()
	p.cmd.Dir, p.cmd.Env = dir, append(os.Environ(), env...)
	p.cmd.Stdout, p.cmd.Stderr = output, output
	DieWithTests(p.cmd)

	result := make(chan error)
	go func() {
		// Linux kills the child when the thread that started it ends, so that
		// thread must last as long as the child.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(p.exited)
		err := p.cmd.Start()
		result <- err
		if err == nil {
			_ = p.cmd.Wait() // Being killed is the normal end.
		}
	}()
	if err := <-result; err != nil {
		return nil, err
	}
	return p, nil
}

func (p *process) await(ready func() bool) error {
	deadline := time.After(startTimeout)
	for !ready() {
		select {
		case <-p.exited:
			return fmt.Errorf("%s %w:\n%s", p.cmd.Path, errExited, p.lastOutput())
		case <-deadline:
			return fmt.Errorf("%s was not ready after %v:\n%s", p.cmd.Path, startTimeout, p.lastOutput())
		case <-time.After(25 * time.Millisecond):
		}
	}
	return nil
}

func (p *process) lastOutput() string {
	output, err := os.ReadFile(p.log)
	if err != nil {
		return err.Error()
	}
	return string(output[max(0, len(output)-4000):])
}

func (p *process) kill() {
	if p != nil {
		_ = p.cmd.Process.Kill() // It fails only if the process has ended.
		<-p.exited
	}
}

// findProgram returns the first of the candidates that can be run.
func findProgram(debianPackage string, candidates ...string) (string, error) {
	for _, candidate := range candidates {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("found no %s: run make test, or install the package %s",
		strings.Join(candidates, " or "), debianPackage)
}

// goOutput runs the go command and returns the line that it prints.
func goOutput(args ...string) (string, error) {
	var stderr strings.Builder
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Stderr = packageUnderTest, &stderr
	output, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w\n%s", strings.Join(args, " "), err, &stderr)
	}
	return strings.TrimSpace(string(output)), nil
}

// packageUnderTest lies inside the module, wherever a test moves to later.
var packageUnderTest, _ = os.Getwd()
