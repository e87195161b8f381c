package operate_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

func TestUnknownPathsOfTheGatewayDoNotReachCDMI(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "")
	for _, path := range []string{"/-", "/-/", "/-/nothing", "/-/nothing/", "/-/api", "/-/api/nothing", "/-/metrics/", "/-/console/a/b", "/-/cluster"} {
		for _, r := range []rig.Response{g.Get(path), g.Put(path, "{}")} {
			if r.Want(http.StatusNotFound, " has no "); r.Header.Get("Content-Type") != "application/problem+json" {
				t.Errorf("%s is answered with %s", path, r.Header.Get("Content-Type"))
			}
		}
	}
	rig.Equal(t, "the root's children", g.Get("/").Object().Children, nil)
}

func TestProfilerHasItsOwnAddress(t *testing.T) {
	t.Parallel()
	address := fmt.Sprint("127.0.0.1:", testbroker.FreePort(t))
	g := rig.Start(t, "profiler: "+address)
	rig.NewClient(t, "http://"+address).Get("/debug/pprof/goroutine?debug=1").Want(http.StatusOK, "goroutine profile")
	g.Get("/debug/pprof/goroutine").Want(http.StatusNotFound)

	for _, public := range []string{":6060", "0.0.0.0:6060"} {
		r := rig.Run(t, "", "serve", "--listen", "127.0.0.1:0", "--data-dir", t.TempDir(), "--config", rig.File(t, "c.yaml", "profiler: "+public))
		if r.Code == 0 || !strings.Contains(r.Stderr, "allow_public_profiler") {
			t.Errorf("a profiler on %s: %+v", public, r)
		}
	}
}
