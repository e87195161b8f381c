package compare_test

import (
	"math"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

func TestEveryWorkload(t *testing.T) {
	rig.Each(t, []string{rig.Embedded, rig.NATS, rig.Rabbit, rig.LocalSQS, rig.Fauxqs}, func(t *testing.T, b rig.Backend) {
		if b.Driver == "rabbitmq" {
			b.Extra = "max_message_bytes: 2MiB"
		}
		dataDir, jsonFile := t.TempDir(), filepath.Join(t.TempDir(), "out.json")
		run := rig.Run(t, "", brief(t, rig.Config(b), dataDir, b.Name, "--json", jsonFile, "--sqs-price", "2")...)
		if run.Code != 0 {
			t.Fatalf("%+v", run)
		}
		wantTexts(t, "the progress", run.Stderr, b.Name+": Enqueue, 4 writers ..")
		wantTexts(t, "the table", run.Stdout, "Peek-lock, 2 workers gateway", "Durability: ", "Behaviour observed")

		r := decode(t, string(rig.Must(os.ReadFile(jsonFile))(t)))
		if len(r.Backends) != 1 || r.Backends[0].Name != b.Name || r.Settings.ValueBytes != 256 {
			t.Fatalf("got %+v", r)
		}
		got := r.Backends[0]
		var names []string
		for _, w := range got.Workloads {
			names = append(names, w.Name)
			checkWorkload(t, w, b.Driver == "sqs")
		}
		rig.Equal(t, "the workloads", names, []string{"single", "writers", "batches", "drain", "workers", "latency"})
		for _, seen := range []tally{got.Behaviour.Gateway, got.Behaviour.Native} {
			if seen.Values < 400 || seen != (tally{Values: seen.Values}) {
				t.Errorf("observed %+v", seen)
			}
		}
		least := map[string]int{rig.Embedded: 8 << 20, rig.NATS: 1 << 20, rig.Rabbit: 2 << 20, rig.LocalSQS: 256 << 10, rig.Fauxqs: 256 << 10}[b.Name] - 16<<10
		if largest := got.Behaviour.LargestValue; largest < least || got.Behaviour.RefusedValue <= largest {
			t.Errorf("observed %+v, want a largest value from %d, and a larger one refused", got.Behaviour, least)
		}
		if got.NotAWS != (b.Driver == "sqs") {
			t.Errorf("notAWS is %v", got.NotAWS)
		} else if got.NotAWS {
			wantTexts(t, "the progress", run.Stderr, "is stopped at 100000 requests", "costs up to $0.2")
			wantTexts(t, "the table", run.Stdout, b.Name+" (not AWS)", "Requests/value")
		}
		wantEmpty(t, dataDir)
		// Like AWS, local-aws-sqs lists a deleted queue for another minute.
		if b.Name != rig.LocalSQS {
			rig.Equal(t, "the scratch queues left", scratchQueues(t, b), nil)
		}
	})
}

func checkWorkload(t *testing.T, w workload, billed bool) {
	t.Helper()
	near := func(a, b float64) bool { return math.Abs(a-b) < 1e-6 }
	for _, s := range []side{w.Gateway, w.Native} {
		if s.Rate.Median <= 0 || s.P50Milliseconds.Median <= 0 || s.P99Milliseconds.Median < s.P50Milliseconds.Median || (s.SQS != nil) != billed {
			t.Fatalf("%s has %+v", w.Name, s)
		}
		if c := s.SQS; billed && (c.SendsPerValue < 0.1 || c.RequestsPerValue < 0.3 || !near(c.DollarsPerMillionValues, 2*c.RequestsPerValue)) {
			t.Errorf("%s costs %+v", w.Name, c)
		}
	}
	if !near(w.RateRatio, w.Gateway.Rate.Median/w.Native.Rate.Median) ||
		!near(w.P50Ratio, w.Gateway.P50Milliseconds.Median/w.Native.P50Milliseconds.Median) {
		t.Errorf("the ratios are wrong in %+v", w)
	}
	if billed && w.Name == "single" && w.Native.SQS.SendsPerValue != 1 {
		t.Errorf("a lone native writer sent %v requests a value", w.Native.SQS.SendsPerValue)
	}
}

func TestPageWithNoConfiguration(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	run := rig.Run(t, "", "compare", "--data-dir", filepath.Join(dir, "not", "made"), "--duration", "10ms", "--repeats", "2", "--workloads", "single", "--html", "-")
	if run.Code != 0 || regexp.MustCompile(`<script|<link|src=|href=|url\(|ZgotmplZ|NaN`).MatchString(run.Stdout) {
		t.Fatalf("%+v", run)
	}
	wantTexts(t, "the page", run.Stdout, `<rect class="gateway" y=`, "<h3>embedded</h3>", "median of 2 interleaved runs")
	wantEmpty(t, dir)
}

func TestBesideARunningGateway(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "")
	g.Create("/kept")
	g.Enqueue("/kept", "one")
	// Were these settings used, the comparison would find no index and no right to write.
	config := rig.IndexConfig("nats://127.0.0.1:1") +
		"users: [{name: ana, password_hash: '" + string(rig.Must(bcrypt.GenerateFromPassword([]byte("secret"), bcrypt.DefaultCost))(t)) + "'}]\n"
	if run := rig.Run(t, "", brief(t, config, g.DataDir, "--workloads", "drain")...); run.Code != 0 {
		t.Fatalf("%+v", run)
	}
	rig.Equal(t, "the directories left", rig.Must(filepath.Glob(filepath.Join(g.DataDir, "*compare*")))(t), nil)
	rig.Equal(t, "the gateway's queues", g.Get("/?children").Object().Children, []string{"kept"})
	g.WantQueue("/kept", "0-0", "one")
}
