package faults_test

import (
	"net/http"
	"regexp"
	"strconv"
	"testing"

	"github.com/cdmigw/cdmigw/integration/internal/rig"
	"github.com/cdmigw/cdmigw/internal/testbroker"
)

var goroutineCount = regexp.MustCompile(`(?m)^go_goroutines (\d+)$`)

// Each channel and each consumer of a driver has a goroutine, and lives on a connection.
func TestReconnectsLeakNothing(t *testing.T) {
	t.Parallel()
	rig.Each(t, oneOfEach, func(t *testing.T, b rig.Backend) {
		b, link := b.Via(t)
		a := startAccident(t, b)
		goroutines := func() int {
			return rig.Must(strconv.Atoi(goroutineCount.FindStringSubmatch(a.Get("/-/metrics").Body)[1]))(t)
		}
		reconnect := func() {
			link.Down()
			link.Up()
			answered(t, func() rig.Response { return a.Post("/q", rig.ValuesBody("v")) }).Want(http.StatusNoContent)
			answered(t, func() rig.Response { return a.Get("/q?values:99") }).Want(http.StatusOK)
		}
		reconnect()
		connections, before := link.Connections(), goroutines()
		const rounds = 8
		for range rounds {
			reconnect()
		}
		// The slack is for timers that were counted at work; a leak grows with each round.
		testbroker.Eventually(t, "the earlier counts", func() bool { return link.Connections() <= connections && goroutines() < before+rounds/2 })
	})
}

// The broker delivers to a consumer that is gone, and holds on to those messages until
// it notices.
func TestStrandedMessagesKeepTheirPlace(t *testing.T) {
	t.Parallel()
	b := backend(t, rig.Rabbit)
	a := startAccident(t, b)
	a.Kill()
	a.Start()
	a.Peek("/q", 2)
	gone := b.AMQP(t)
	if _, ok, err := gone.Get(a.queue, false); !ok {
		t.Fatalf("no message to strand: %v", err)
	}
	a.Get("/q?values:4").Want(http.StatusServiceUnavailable, "another consumer may be holding them")
	a.Enqueue("/q", "v4")
	rig.Check(t, gone.Close())
	answered(t, func() rig.Response { return a.Get("/q?values:5") })
	a.WantQueue("/q", "0-4", rig.Numbered(0, 5)...)
}
