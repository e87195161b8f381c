package faults_test

import (
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// syncQueueRecords is what the comment on testbroker's Broker.Kill asks for.
const syncQueueRecords = "ok = dets:sync(ra_directory_reverse)."

// run puts one gateway under load and under faults: its own, those of its link to a
// backend, and those that brokerFaults returns.
func run(t *testing.T, b rig.Backend, brokerFaults func(*workload) []fault) {
	var faults []fault
	other := rig.Backend{Name: rig.Embedded}
	if b.Driver == "" {
		other = backend(t, rig.OldNATS)
	} else {
		var link *testbroker.Link
		b, link = b.Via(t)
		faults = linkFaults("the link", func() *testbroker.Link { return link })
	}
	g := rig.New(t, rig.Config(b, other)+runConfig)
	fill, free := fillableDisk(t, g)
	g.Start()
	w := startWorkload(t, [2]string{b.Name, other.Name}, g)
	faults = append(faults, fault{"kill the gateway", g.Kill, g.Start}, fault{"fill the disk", fill, free})
	w.suffer(append(faults, brokerFaults(w)...), g)
}

func TestFaultRun(t *testing.T) {
	t.Parallel()
	t.Run(rig.Embedded, func(t *testing.T) {
		t.Parallel()
		run(t, rig.Backend{Name: rig.Embedded}, func(*workload) []fault { return nil })
	})
	t.Run(rig.NATS, func(t *testing.T) {
		t.Parallel()
		broker := testbroker.StartNATS(t, "")
		run(t, rig.On(rig.NATS, "jetstream", broker), func(*workload) []fault {
			return []fault{{"kill the broker", broker.Kill, func() { broker.Restart(t) }}}
		})
	})
	t.Run(rig.Rabbit, func(t *testing.T) {
		t.Parallel()
		broker := testbroker.StartRabbitMQ(t, "")
		watermark := func(fraction string) func() {
			return func() { broker.Ctl(t, "set_vm_memory_high_watermark", fraction) }
		}
		run(t, rig.On(rig.Rabbit, "rabbitmq", broker), func(w *workload) []fault {
			kill := func() {
				w.declaring.Lock()
				defer w.declaring.Unlock()
				broker.Ctl(t, "eval", syncQueueRecords)
				broker.Kill()
			}
			return []fault{{"kill the broker", kill, func() { broker.Restart(t) }}, {"memory alarm", watermark("0"), watermark("0.4")}}
		})
	})
	for _, name := range []string{rig.LocalSQS, rig.Fauxqs} {
		if name == rig.Fauxqs && *soak == 0 {
			continue
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := backend(t, name)
			proxy := testbroker.ProxySQS(t, b.URL)
			b.URL = proxy.URL
			set := func(f testbroker.SQSFault) func() { return func() { proxy.Set(f) } }
			run(t, b, func(*workload) []fault {
				return []fault{
					{"throttle", set(testbroker.Throttle), set(testbroker.NoFault)},
					{"fail entries", set(testbroker.FailEntries), set(testbroker.NoFault)},
				}
			})
		})
	}
}
