package queues_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
)

func TestADeleteThatEndsInAHoleKeepsTheRest(t *testing.T) {
	onEach(t, []string{rig.Embedded, rig.OldNATS}, func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		g.Create("/other")
		g.Enqueue("/q", rig.Numbered(0, 4)...)
		g.Post("/other", `{"move": "/q?value:1-2"}`).Want(http.StatusNoContent)
		g.Delete("/q?values:0-2").Want(http.StatusNoContent)
		g.WantQueue("/q", "3-3", "v3")
	})
}

func TestADeleteThatLeavesOnlyHolesCostsNoLaterValue(t *testing.T) {
	onEach(t, []string{rig.Embedded, rig.OldNATS}, func(t *testing.T, g *rig.Gateway, _ rig.Backend) {
		g.Create("/other")
		g.Enqueue("/q", rig.Numbered(0, 3)...)
		g.Post("/other", `{"move": "/q?value:2-2"}`).Want(http.StatusNoContent)
		g.Delete("/q?values:0-1").Want(http.StatusNoContent)
		g.Enqueue("/q", rig.Numbered(3, 3)...)
		g.Delete("/q?values:3-3").Want(http.StatusNoContent)
		g.WantQueue("/q", "4-5", "v4", "v5")
	})
}

func TestADeleteOverHolesAtTheEdgesOfBlocksShowsTheNextValue(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "")
	g.Create("/q")
	g.Create("/other")
	// The server's blocks take 8 MB, so the second starts at value 3.
	large := strings.Repeat("x", 3<<20)
	for _, value := range []string{large, large, "2", large, "4", "5", large} {
		g.Enqueue("/q", value)
	}
	g.Post("/other", `{"move": "/q?value:2-3"}`).Want(http.StatusNoContent)
	g.Delete("/q?values:0-4").Want(http.StatusNoContent)
	g.Get("/q?queueValues").Want(http.StatusOK, `"5-6"`)
}
