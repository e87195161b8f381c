package testbroker

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"
)

var (
	sharedFauxqs   = shared{urlVariable: "CDMIGW_TEST_FAUXQS_URL", prepare: sqsEmulator("fauxqs")}
	sharedLocalSQS = shared{urlVariable: "CDMIGW_TEST_LOCAL_SQS_URL", prepare: sqsEmulator("local-aws-sqs")}
)

// Fauxqs returns the shared SQS emulator that gives out one message of a FIFO
// group at a time.
func Fauxqs(t testing.TB) *Broker {
	t.Helper()
	return sharedFauxqs.get(t)
}

// LocalSQS returns the shared SQS emulator that fills a batch from one FIFO group
// and never blocks the group.
func LocalSQS(t testing.TB) *Broker {
	t.Helper()
	return sharedLocalSQS.get(t)
}

func sqsEmulator(name string) func(*Broker) error {
	return func(b *Broker) error {
		node, err := findProgram("nodejs", "node")
		if err != nil {
			return err
		}
		goMod, err := goOutput("env", "GOMOD")
		if err != nil {
			return err
		}
		dir := filepath.Join(filepath.Dir(goMod), "internal", "testbroker", "emulators")
		if _, err := os.Stat(filepath.Join(dir, "node_modules", name)); err != nil {
			return fmt.Errorf("%s is not installed: run make test, or npm ci in %s", name, dir)
		}
		ports, err := freePorts(1)
		if err != nil {
			return err
		}
		b.URL = "http://" + loopback(ports[0])
		b.command = []string{node, filepath.Join(dir, "launch.mjs"), name, strconv.Itoa(ports[0])}
		b.ready = func() bool { return listens(ports[0]) }
		return nil
	}
}
