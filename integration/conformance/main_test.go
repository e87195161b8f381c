// Package conformance_test checks the gateway against the queue clause of CDMI 1.0.1
// and 1.1, the spellings of 2.0, and the decisions in docs/conformance.md.
package conformance_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

// check is one case of the suite.
type check struct {
	name string
	// shows lists the capabilities that the case uses, each as "<object>/<name>", or
	// as its name alone if it is system-wide.
	shows string
	run   func(f *fixture)
}

var (
	// onEachBroker run once for each kind of broker.
	onEachBroker = slices.Concat(createChecks, readChecks, updateChecks, enqueueChecks, deleteChecks, negotiationChecks,
		nameChecks, sourceChecks, remoteChecks)
	// onEachPair run from each kind of broker to each.
	onEachPair = transferChecks
	// once touch no broker but the embedded one.
	once = slices.Concat(containerChecks, dataChecks, clientChecks, mockChecks, guardedChecks)
)

func TestConformance(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	run := func(c check, suffix, backend, other string) {
		t.Run(c.name+suffix, func(t *testing.T) {
			t.Parallel()
			c.run(w.fixture(t, backend, other))
		})
	}
	for _, c := range once {
		run(c, "", rig.Embedded, rig.Embedded)
	}
	for _, backend := range rig.Three {
		for _, c := range onEachBroker {
			run(c, "/"+backend, backend, backend)
		}
		for _, other := range rig.Three {
			for _, c := range onEachPair {
				run(c, "/"+backend+"_to_"+other, backend, other)
			}
		}
	}
	t.Run("each capability has a case", func(t *testing.T) {
		shown := map[string]bool{}
		for _, c := range slices.Concat(once, onEachBroker, onEachPair) {
			for name := range strings.FieldsSeq(c.shows) {
				shown[name] = true
			}
		}
		advertised := map[string]bool{}
		collectCapabilities(w.gateway.With(t), "", advertised)
		collectCapabilities(w.guarded.With(t).As("ben", password), "", advertised)
		for name := range advertised {
			if !shown[name] {
				t.Errorf("%s is advertised, and no case shows it", name)
			}
		}
		for name := range shown {
			if !advertised[name] {
				t.Errorf("a case shows %s, which is not advertised", name)
			}
		}
	})
}

func collectCapabilities(c *rig.Client, below string, into map[string]bool) {
	var o struct {
		Capabilities map[string]string `json:"capabilities"`
		Children     []string          `json:"children"`
	}
	c.Get("/cdmi_capabilities/" + below).Want(200).Decode(&o)
	for name := range o.Capabilities {
		into[below+name] = true
	}
	for _, child := range o.Children {
		collectCapabilities(c, below+child, into)
	}
}
