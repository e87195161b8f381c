package storage_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func backUp(t *testing.T, g *rig.Gateway) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "backup")
	if r := rig.Run(t, "", "backup", "--server", g.URL, file); r.Code != 0 {
		t.Fatalf("backup: %+v", r)
	}
	return file
}

// restored returns a gateway that was started on a backup.
func restored(t *testing.T, config, backup string) *rig.Gateway {
	t.Helper()
	g := rig.New(t, config)
	if r := rig.Run(t, "", "restore", "--config", rig.File(t, "c.yaml", config), "--data-dir", g.DataDir, backup); r.Code != 0 {
		t.Fatalf("restore: %+v", r)
	}
	g.Start()
	g.AwaitReady()
	return g
}

// newest enqueues a value, and returns its designator.
func newest(t *testing.T, c *rig.Client, path string) (designator uint64) {
	t.Helper()
	c.Enqueue(path, "new")
	_, last, _ := strings.Cut(c.Peek(path, 1000).QueueValues, "-")
	rig.Must(fmt.Sscan(last, &designator))(t)
	return designator
}

func TestRestoreBringsAllBackAndRepeatsNoDesignator(t *testing.T) {
	t.Parallel()
	original := rig.Start(t, "")
	fill(original.Client)
	original.Do(http.MethodPut, "/large", large, "Content-Type: text/plain").Want(http.StatusCreated)
	original.Post("/unused", rig.ValuesBody("keyed"), "Idempotency-Key: k").Want(http.StatusNoContent)
	original.Delete("/unused?value").Want(http.StatusNoContent)
	backup := backUp(t, original)
	paths := []string{"/dir/q", "/drained", "/unused"}
	var used []uint64
	for _, path := range paths {
		used = append(used, newest(t, original.Client, path))
	}

	for name, config := range map[string]func(*testing.T) string{
		"data directory": func(*testing.T) string { return "" },
		"cluster":        func(t *testing.T) string { return rig.IndexConfig(testbroker.StartNATS(t, "").URL) },
	} {
		t.Run(name, func(t *testing.T) {
			if name == "cluster" && testing.Short() {
				t.Skip("needs a NATS server")
			}
			g := restored(t, config(t), backup)
			g.Post("/unused", rig.ValuesBody("keyed"), "Idempotency-Key: k").Want(http.StatusNoContent)
			wantFilled(t, g.Client)
			if g.Get("/large").Want(http.StatusOK).Body != large {
				t.Error("the large data object changed")
			}
			for i, path := range paths {
				if designator := newest(t, g.Client, path); designator <= used[i] {
					t.Errorf("%s gave out %d, which it had given out after the backup", path, designator)
				}
			}
			// A client of the old gateway may still repeat its delete.
			g.Delete(fmt.Sprint("/dir/q?values:0-", used[0])).Want(http.StatusNoContent)
			rig.Equal(t, "what the old range left", g.Peek("/dir/q", 9).Values(), []string{"new"})
		})
	}
}

func TestRestoreWithExternalBrokers(t *testing.T) {
	t.Parallel()
	rig.Each(t, []string{rig.NATS, rig.Rabbit, rig.Fauxqs}, func(t *testing.T, b rig.Backend) {
		original := rig.Start(t, rig.Config(b))
		original.Create("/q")
		original.Enqueue("/q", "a", "b", "c", "d")
		original.Peek("/q", 3)
		backup := backUp(t, original)
		used := newest(t, original.Client, "/q")
		original.Stop()

		g := restored(t, rig.Config(b), backup)
		if designator := newest(t, g.Client, "/q"); designator <= used {
			t.Errorf("%d was given out again", designator)
		}
		want := []string{"a", "b", "c", "d", "new", "new"}
		if b.Driver == "sqs" {
			// Reading the first "new" put "d" in the custody of the gateway that is gone.
			want = slices.Delete(want, 3, 4)
		}
		rig.Equal(t, "the values", g.Peek("/q", 9).Values(), want)
	})
}

func TestBackupMissesNoValueThatIsMoving(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "")
	paths, values := []string{"/a", "/b", "/c"}, rig.Numbered(100, 20)
	for _, path := range paths {
		g.Create(path)
	}
	g.Enqueue("/a", values...)
	var stop atomic.Bool
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for i := 0; i < 10_000 && !stop.Load(); i++ {
			body := fmt.Sprintf(`{"move": %q}`, paths[i%3])
			if r, err := g.Try(http.MethodPost, paths[(i+1)%3], body, "Content-Type: "+rig.QueueType); err != nil || r.Status != http.StatusNoContent {
				t.Errorf("move: %v %s", err, r.Body)
			}
		}
	}()
	backups := []string{backUp(t, g), backUp(t, g), backUp(t, g)}
	stop.Store(true)
	<-stopped
	for _, backup := range backups {
		again := restored(t, "", backup)
		var found []string
		for _, path := range paths {
			found = append(found, again.Peek(path, 99).Values()...)
		}
		rig.Equal(t, "the values in all queues", found, values)
	}
}

func TestRestoreRefusals(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "")
	fill(g.Client)
	backup := backUp(t, g)
	whole := string(rig.Must(os.ReadFile(backup))(t))
	refused := func(file, dir, cause string) {
		t.Helper()
		if r := rig.Run(t, "", "restore", "--data-dir", dir, file); r.Code == 0 || !strings.Contains(r.Stderr, cause) {
			t.Errorf("want a refusal with %q, got %+v", cause, r)
		}
	}
	refused(rig.File(t, "text", "hello"), t.TempDir(), "not a cdmigw backup")
	refused(rig.File(t, "short", whole[:len(whole)-5]), t.TempDir(), "damaged")
	refused(backup, g.DataDir, g.DataDir)
	g.Stop()
	refused(backup, g.DataDir, "already has objects")
	g.Start()
	wantFilled(t, g.Client)
}
