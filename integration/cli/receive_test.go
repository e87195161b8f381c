package cli_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestReceive(t *testing.T) {
	nats, rabbit := rig.Shared(t, rig.NATS), rig.Shared(t, rig.Rabbit)
	legacy := rabbit.Native(t).Create(rig.Unique("shared"))
	config := rig.Config(nats, rabbit) + fmt.Sprintf("expose:\n  - {path: /shared, backend: rabbit, queue: %s}\n", legacy)
	cases(t, config, map[string]func(*testing.T, user, *rig.Client, string){
		"a count": func(_ *testing.T, u user, c *rig.Client, queue string) {
			c.Enqueue(queue, "a\x1b[2J", "\xff", "c")
			u.prints("a\x1b[2J\n\xff\nc\n", "peek", queue)
			u.prints("a\x1b[2J\x00\xff\x00", "receive", queue, "-n", "2", "-0")
			c.WantQueue(queue, "2-2", "c")
			u.prints("c\n", "receive", queue)
			u.prints("", "receive", queue)
		},
		"holes": func(t *testing.T, u user, c *rig.Client, queue string) {
			values := rig.Numbered(0, 30)
			c.Enqueue(queue, values...)
			stream := rig.Must(nats.JetStream(t).Stream(t.Context(), c.BrokerQueue(queue)))(t)
			for _, designator := range []int{12, 4, 2} {
				rig.Check(t, stream.DeleteMsg(t.Context(), uint64(designator+1)))
				values = slices.Delete(values, designator, designator+1)
			}
			u.prints(joined(values[:15]), "receive", queue, "-n", "15")
			c.WantQueue(queue, "18-29", values[15:]...)
		},
		"a closed pipe": func(t *testing.T, u user, c *rig.Client, queue string) {
			c.Enqueue(queue, "a", "b")
			r, w, err := os.Pipe()
			rig.Check(t, err)
			defer w.Close()
			rig.Check(t, r.Close())
			cmd, _, stderr := u.command("receive", queue)
			if cmd.Stdout = w; run(cmd) == nil {
				t.Fatal("receive succeeded")
			}
			wantText(t, stderr.String(), "the values from 0 on stay in the queue")
			c.WantQueue(queue, "0-1", "a", "b")
		},
		"a shared queue": func(t *testing.T, u user, _ *rig.Client, _ string) {
			native := rabbit.Native(t)
			native.Send(legacy, rig.Numbered(0, 5)...)
			u.prints("v0\nv1\n", "receive", "/shared", "-n", "2")
			rig.Equal(t, "what is left for a native consumer", rig.TakeN(t, native, legacy, 3), rig.Numbered(2, 3))
		},
	})
}

func TestFollowOutlastsARestart(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "")
	g.Create("/q")
	cmd, stdout, _ := on(t, g.URL).command("receive", "/q", "--follow")
	rig.Check(t, cmd.Start())
	for _, value := range []string{"a", "b"} {
		g.Enqueue("/q", value)
		testbroker.Eventually(t, "the value to be received", func() bool { return g.QueueValues("/q") == "" })
		g.Crash()
	}
	rig.Check(t, cmd.Process.Signal(os.Interrupt))
	if rig.Check(t, wait(cmd)); stdout.String() != "a\nb\n" {
		t.Fatalf("got %q", stdout)
	}
}

func TestFollowPausesIfTheGatewayDoesNotWait(t *testing.T) {
	t.Parallel()
	var reads atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if reads.Add(1) > 1 {
			w.WriteHeader(http.StatusNotFound)
		}
		fmt.Fprint(w, "{}")
	}))
	defer server.Close()
	rig.Binary(t)
	start := time.Now()
	on(t, server.URL).fails("404", "receive", "/q", "--follow")
	if took := time.Since(start); took < time.Second {
		t.Fatalf("two reads came within %v", took)
	}
}
