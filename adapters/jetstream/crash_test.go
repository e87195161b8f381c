package jetstream_test

import (
	"bufio"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/cdmigw/cdmigw/adapters"
	"github.com/cdmigw/cdmigw/adapters/jetstream"
	"github.com/cdmigw/cdmigw/internal/embedded"
)

const (
	victimVariable = "CDMIGW_TEST_VICTIM_DIR"
	crashBatch     = 200
	crashRounds    = 12
)

func openEmbeddedLog(t *testing.T, dir string) adapters.Log {
	server := need(embedded.Start(dir, quiet))(t)
	t.Cleanup(func() { must(t, server.Close()) })
	conn := need(server.Connect("test"))(t)
	t.Cleanup(conn.Close)
	return (&fixture{TB: t, name: "crash", driver: newDriver(t, jetstream.Options{Conn: conn})}).log()
}

// victim writes batches and removes them until it is killed. After each confirmed
// step it prints the last sequence stored and the last one removed.
func victim(t *testing.T, dir string) {
	ctx, log := t.Context(), openEmbeddedLog(t, dir)
	last, removed := need(log.State(ctx))(t).Last, uint64(0)
	for round := range 1000 {
		messages := make([]adapters.Message, crashBatch)
		for i := range messages {
			last++
			messages[i].Body = strconv.AppendUint(nil, last, 10)
		}
		must(t, log.PublishAtomic(ctx, messages))
		fmt.Println(last, removed)
		// Emptying a stream takes another path in the server than trimming it.
		if removed = last; round%3 != 2 {
			removed -= crashBatch / 2
			must(t, log.Trim(ctx, removed-1))
			must(t, log.Remove(ctx, removed))
		} else {
			must(t, log.Trim(ctx, removed))
		}
		fmt.Println(last, removed)
	}
}

func TestEmbeddedLogSurvivesAKill(t *testing.T) {
	if dir := os.Getenv(victimVariable); dir != "" {
		victim(t, dir)
		return
	}
	dir, random := t.TempDir(), rand.New(rand.NewPCG(1, 2))
	for round := range crashRounds {
		t.Run(strconv.Itoa(round), func(t *testing.T) {
			stored, removed := killVictim(t, dir, time.Duration(random.IntN(40_000))*time.Microsecond)
			log := openEmbeddedLog(t, dir)
			state := need(log.State(t.Context()))(t)
			if state.Last < stored || state.Last%crashBatch != 0 || state.Count > 0 && state.First <= removed {
				t.Fatalf("stored through %d and removed through %d, but the log is %+v", stored, removed, state)
			}
			entries := need(log.Read(t.Context(), 1, state.Last, math.MaxInt, math.MaxInt))(t)
			if uint64(len(entries)) != state.Count {
				t.Fatalf("read %d messages from %+v", len(entries), state)
			}
			for _, e := range entries {
				if string(e.Body) != strconv.FormatUint(e.Sequence, 10) {
					t.Fatalf("message %d is %q", e.Sequence, e.Body)
				}
			}
		})
	}
}

// killVictim kills a victim some time after its first step, and returns its last report.
func killVictim(t *testing.T, dir string, after time.Duration) (stored, removed uint64) {
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestEmbeddedLogSurvivesAKill$")
	child.Env = append(os.Environ(), victimVariable+"="+dir)
	lines := bufio.NewScanner(need(child.StdoutPipe())(t))
	must(t, child.Start())
	for lines.Scan() {
		if stored == 0 {
			time.AfterFunc(after, func() { _ = child.Process.Kill() })
		}
		if _, err := fmt.Sscan(lines.Text(), &stored, &removed); err != nil {
			t.Errorf("the victim said %q", lines.Text())
		}
	}
	if err := child.Wait(); err == nil || stored == 0 {
		t.Fatalf("the victim was not killed at work: %v", err)
	}
	return stored, removed
}
