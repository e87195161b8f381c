package conformance_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

// longCount takes three steps to copy.
const longCount = 2100

// ended waits for a create to end, and checks what the queue shows until then.
func ended(t testing.TB, c *rig.Client, path string) (o rig.Object) {
	t.Helper()
	reached := 0
	testbroker.Eventually(t, "the create to end", func() bool {
		if o = c.Get(path + "?completionStatus;percentComplete;value").Want(200).Object(); o.CompletionStatus != "Processing" {
			return true
		}
		percent := rig.Must(strconv.Atoi(o.PercentComplete))(t)
		if percent < reached || percent > 99 || o.Value != nil {
			t.Fatalf("after %d%%, a queue that is not complete shows %d%% and %d values", reached, percent, len(o.Value))
		}
		reached = percent
		return false
	})
	return o
}

func TestLongCreateResumesAfterACrash(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, threeBackends(t))
	values := rig.Numbered(0, longCount)
	g.Create("/0")
	g.Enqueue("/0", values...)
	// Each kind of broker is a source once, and a destination once.
	for i, backend := range []string{rig.Rabbit, rig.LocalSQS, rig.Embedded} {
		path := fmt.Sprint("/", i+1)
		r := g.Put(path, naming("copy", fmt.Sprint("/", i), `"metadata": {"cdmigw_backend": "`+backend+`"}`)).Want(202, `"Processing"`)
		if r.Header.Get("Location") != g.URL+path || r.Object().ID == "" {
			t.Fatalf("a 202 has the Location %q and the body %s", r.Header.Get("Location"), r.Body)
		}
		testbroker.Eventually(t, "the first step", func() bool { return g.Get(path+"?percentComplete").Object().PercentComplete != "0" })
		g.Crash()
		if o := ended(t, g.Client, path); o.CompletionStatus != "Complete" || o.PercentComplete != "100" {
			t.Fatalf("the copy ended as %q at %s%%", o.CompletionStatus, o.PercentComplete)
		}
		g.WantQueue(path, fmt.Sprint("0-", longCount-1), values...)
	}
}

func TestLongCreateShowsItsProgressAndItsError(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, threeBackends(t))
	g.Create("/src")
	g.Enqueue("/src", rig.Numbered(0, 1000)...)
	g.Put("/short", `{"copy": "/src"}`).Want(201, `"queueValues":"0-999"`)

	// SQS takes no value as large as the last, so the copy stops after its first step.
	g.Enqueue("/src", append(rig.Numbered(1000, 249), strings.Repeat("x", 1<<20+1))...)
	g.Put("/q", `{"copy": "/src", "metadata": {"cdmigw_backend": "`+rig.LocalSQS+`"}}`).Want(202)
	ended(t, g.Client, "/q")
	for range 2 {
		g.Get("/q?completionStatus;percentComplete;queueValues;value").Want(200, `"completionStatus":"Error`, `"percentComplete":"80","queueValues":""}`)
		g.Post("/q", rig.ValuesBody("a")).Want(409, "delete it")
		g.Put("/other", `{"copy": "/q"}`).Want(400, "not complete")
		g.Crash()
	}
	g.Delete("/q").Want(204)

	g.Put("/part", `{"copy": "/src?value:100-1199"}`).Want(202)
	ended(t, g.Client, "/part")
	g.WantQueue("/part", "0-1099", rig.Numbered(100, 1100)...)
}

func TestLongCreateIsWholeOrAbsentWhereverItIsKilled(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "")
	values := rig.Numbered(0, longCount)
	g.Create("/src")
	g.Enqueue("/src", values...)
	resumed := 0
	for writes, crashed := 1, true; crashed; writes += 3 {
		g.CrashAt(writes)
		r, err := g.Try("PUT", "/q", `{"copy": "/src"}`, "Content-Type: "+rig.QueueType)
		testbroker.Eventually(t, "a crash or the end of the copy", func() bool {
			status, err := g.Try("GET", "/q?completionStatus", "")
			crashed = err != nil
			return crashed || strings.Contains(status.Body, "Complete")
		})
		g.Crash()
		if err != nil && g.Get("/q?objectID").Status == 404 {
			continue
		}
		if r.Status == 202 && crashed {
			resumed++
		}
		ended(t, g.Client, "/q")
		g.WantQueue("/q", fmt.Sprint("0-", longCount-1), values...)
		g.Delete("/q").Want(204)
	}
	if resumed == 0 {
		t.Fatal("no crash came in the middle of the copy")
	}
}
