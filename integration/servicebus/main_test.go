// Package servicebus_test shows the Service Bus protocol, locks, waiting, policies and
// idempotency keys at work on every backend.
package servicebus_test

import (
	"os"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

// five adds the brokers that hold, count or read differently from their kin.
var five = []string{rig.Embedded, rig.Rabbit, rig.LocalSQS, rig.Fauxqs, rig.OldNATS}

// onEach runs a test against a new gateway on each backend.
func onEach(t *testing.T, names []string, config string, test func(*testing.T, *rig.Gateway, rig.Backend)) {
	t.Parallel()
	rig.Each(t, names, func(t *testing.T, b rig.Backend) {
		test(t, rig.Start(t, rig.Config(b)+config), b)
	})
}

// share runs cases side by side on one gateway, each with a free name of its own.
func share(t *testing.T, g *rig.Gateway, cases ...func(*testing.T, queue)) {
	for _, run := range cases {
		name := runtime.FuncForPC(reflect.ValueOf(run).Pointer()).Name()
		name = name[strings.LastIndex(name, ".")+1:]
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(t, at(t, g.Client, "/"+name+"/q"))
		})
	}
}

func same[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}
